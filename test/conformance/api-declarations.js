// Reads the names that the built declarations really have.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse } from "@babel/parser";

const DIST = join(import.meta.dirname, "../../dist/types");
const modules = new Map();

function statementsOf(path) {
  if (!modules.has(path)) {
    const options = {
      sourceType: "module",
      plugins: [["typescript", { dts: true }]],
      errorRecovery: true,
    };
    modules.set(path, parse(readFileSync(path, "utf8"), options).program.body);
  }
  return modules.get(path);
}

/** The declarations of `name` as the module at `path` sees it: several, if it has overloads. */
function resolve(path, name) {
  return statementsOf(path).flatMap((statement) => {
    const from = statement.source?.value;
    const link = statement.specifiers?.find((each) => (each.exported ?? each.local).name === name);
    if (link && from?.startsWith("."))
      return resolve(
        join(dirname(path), from.replace(/js$/, "d.ts")),
        (link.imported ?? link.local).name,
      );
    const node = statement.declaration ?? statement;
    return (node.declarations?.[0] ?? node).id?.name === name ? [{ path, node }] : [];
  });
}

/** The members of a class or type, with those that it inherits. */
function membersOf({ path, node }) {
  const within = (inner) => (inner ? membersOf({ path, node: inner }) : []);
  const reference = node.typeName ?? node.expression ?? (node.type === "Identifier" && node);
  if (reference?.name === "Omit") {
    const [whole, keys] = node.typeParameters.params;
    const omitted = new Set((keys.types ?? [keys]).map((key) => key.literal.value));
    return within(whole).filter((member) => !omitted.has(member.name));
  }
  if (reference) return resolve(path, reference.name).flatMap(membersOf);
  const own = (node.body?.body ?? node.members ?? []).filter((member) => member.key?.name);
  return [
    ...own.map((member) => ({ path, node: member, name: member.key.name })),
    ...[
      node.superClass,
      node.typeAnnotation,
      node.constraint,
      ...(node.extends ?? []),
      ...(node.types ?? []),
    ].flatMap(within),
  ];
}

/** A function's parameters, and the keys of its options. */
function parametersOf({ path, node }) {
  return (node.params ?? node.parameters ?? []).flatMap((parameter) => {
    const name = (parameter.argument ?? parameter).name;
    if (name !== "options" && name !== "limits") return name ?? [];
    const type = parameter.typeAnnotation.typeAnnotation;
    const generic = node.typeParameters?.params.find((each) => each.name === type.typeName?.name);
    return membersOf({ path, node: generic ?? type }).map((member) => member.name);
  });
}

const isWritable = ({ node }) =>
  node.kind === "set" || (/Property/.test(node.type) && !node.readonly);
const isPublic = ({ node }) => !["private", "protected"].includes(node.accessibility);

/** Each export, and each `Class.member`, as `{ parameters, writable }`. A class has its constructor's. */
export function readDeclarations() {
  const api = new Map();
  const add = (name, found) =>
    api.set(name, { parameters: found.flatMap(parametersOf), writable: found.some(isWritable) });
  for (const path of ["index", "worker", "testing/index"].map((entry) => `${DIST}/${entry}.d.ts`)) {
    for (const { exported } of statementsOf(path).flatMap((each) => each.specifiers ?? [])) {
      if (exported === undefined) continue;
      const found = resolve(path, exported.name);
      const members = found.flatMap(membersOf).filter(isPublic);
      const named = (name) => members.filter((member) => member.name === name);
      add(exported.name, [...found, ...named("constructor").slice(0, 1)]);
      for (const { name } of members) add(`${exported.name}.${name}`, named(name));
    }
  }
  return api;
}
