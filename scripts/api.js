// Writes the snapshot of the public types, and the reference, from the built declarations.
// With --check it only tells whether the two files are up to date.
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { readDeclarationFile } from "./declarations.js";
import { COMMENT, reference } from "./reference.js";

process.chdir(`${import.meta.dirname}/..`);

const { name: packageName, exports: entryPoints } = JSON.parse(
  readFileSync("package.json", "utf8"),
);

const DECLARATION =
  /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|function|const|type) (\w+)/;
const modules = new Map();

/** tsc prints each declaration from the left margin, and indents all that is inside it. */
function moduleAt(path) {
  if (modules.has(path)) return modules.get(path);
  const module = { path, declarations: new Map(), imports: new Map(), exports: [] };
  modules.set(path, module);
  for (const [, comment = "", code] of readDeclarationFile(path).matchAll(
    /^(\/\*\*[^]*?\*\/\n)?(\w.*\n(?:[ })\]>].*\n)*)/gm,
  )) {
    const [, verb, names, from] =
      /^(import|export) (?:type )?\{(.*)\} from "(\..*)\.js"/.exec(code) ?? [];
    for (const name of names?.match(/\w+(?=\s*(,|$))/g) ?? []) {
      module.imports.set(name, join(dirname(path), `${from}.d.ts`));
      if (verb === "export") module.exports.push(name);
    }
    const [, name] = DECLARATION.exec(code) ?? [];
    if (name === undefined) continue;
    const earlier = module.declarations.get(name);
    const text = code
      .replace(/^(export )?(declare )?/, "")
      .replace(/^ *(#private|private .*);\n/gm, "");
    module.declarations.set(name, {
      name,
      module,
      comment: earlier?.comment || comment,
      code: (earlier?.code ?? "") + text,
    });
  }
  return module;
}

function find(module, name) {
  const from = module.imports.get(name);
  return module.declarations.get(name) ?? (from && find(moduleAt(from), name));
}

const entries = Object.entries(entryPoints).flatMap(([subpath, conditions]) => {
  const { types } = conditions.import ?? conditions;
  // Only the code that the loader writes imports the checks.
  if (types === undefined || subpath === "./checks") return [];
  const module = moduleAt(join(types));
  if (module.exports.length === 0) return [];
  return [
    {
      title: posix.join(packageName, subpath),
      declarations: module.exports.map((name) => find(module, name)),
    },
  ];
});

const exported = new Set(entries.flatMap(({ declarations }) => declarations));
/** tsc breaks a class's heading where it has an object type. */
const oneLine = (code) =>
  code.replace(/^((?:abstract )?class .*extends) \{\n(?: .*\n)*?\}/, "$1 object");

/** A base class that is not exported is shown as part of the class that is. */
function withInherited({ module, code: printed }) {
  const code = oneLine(printed);
  // The last `extends` of the heading, since those before it constrain type parameters.
  const [, whole, name, typeArguments = ""] =
    /^(?:abstract )?class .*( extends ([A-Z]\w*)(?:<(.*)>)?)(?: implements .*)? \{\n/.exec(code) ??
    [];
  const base = name && find(module, name);
  if (!base || exported.has(base)) return code;
  inlined.push(base);
  const parameters =
    /class \w+<(.*)/.exec(oneLine(base.code))?.[1].match(/(?<=^|, )[A-Z]\b/g) ?? [];
  const defaultOf = (word) =>
    new RegExp(`[<,] ?${word} [^,]*= (\\w+)`).exec(base.code.split("\n")[0])?.[1];
  const members = withInherited(base)
    .replace(
      /\b[A-Z]\b(?!')/g,
      (word) => typeArguments.split(", ")[parameters.indexOf(word)] || defaultOf(word) || word,
    )
    .replace(/^( *)abstract /gm, "$1")
    .replace(/^.*\n/, "")
    .replace(/\}\n$/, "");
  const at = code.lastIndexOf(whole, code.indexOf("\n"));
  return (code.slice(0, at) + code.slice(at + whole.length)).replace(
    /\}\n$/,
    () => `${members}}\n`,
  );
}

const inlined = [];
for (const each of exported) each.code = withInherited(each).replaceAll("LoopFace", "EventLoop");

const reached = new Set([...exported, ...inlined]);
for (const { module, code } of reached) {
  for (const name of code.replace(COMMENT, "").match(/\b[A-Z]\w+/g) ?? []) {
    const used = find(module, name);
    if (used) reached.add(used);
  }
}
const sections = [
  ...entries,
  {
    title: "Supporting types, not exported",
    declarations: [...reached].filter(
      (each) => !exported.has(each) && !inlined.includes(each) && each.name !== "LoopFace",
    ),
  },
];
const byName = (declarations) =>
  declarations.toSorted(
    (a, b) =>
      a.name.toLowerCase().localeCompare(b.name.toLowerCase(), "en") || (a.name < b.name ? -1 : 1),
  );

const snapshot = sections
  .map(
    ({ title, declarations }) =>
      `## ${title}\n\n${byName(declarations)
        .map(({ code }) => code.replace(COMMENT, ""))
        .join("")}`,
  )
  .join("\n");

for (const [path, text] of Object.entries({
  "api.snapshot.txt": snapshot,
  "docs/reference.md": reference(entries, sections.at(-1)),
})) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text) {
    console.error(`${path} is out of date. Run npm run api, and review the change.`);
    process.exitCode = 1;
  }
}
