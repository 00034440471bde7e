// Whether a file uses the library, and how a suggestion can name one of its exports there.
import type { Rule } from "eslint";
import { libraryName, moduleLoadedBy, PACKAGE, variableNamed } from "./names.js";
import { type Context, type Node, type Of, unwrap, within } from "./syntax.js";

const importsOf = ({ sourceCode }: Context) =>
  sourceCode.ast.body.filter(
    (node): node is Of<"ImportDeclaration"> =>
      node.type === "ImportDeclaration" && node.source.value === PACKAGE,
  );

/** Whether rules about plain JavaScript apply: a file that never names the library may never be cancelled. */
export function mayBeCancelled(context: Context): boolean {
  const { everyFile = false } = (context.settings[PACKAGE] ?? {}) as { everyFile?: unknown };
  if (typeof everyFile !== "boolean") {
    throw new TypeError(
      `settings["${PACKAGE}"].everyFile must be true or false, but got ${JSON.stringify(everyFile)}.`,
    );
  }
  if (everyFile) return true;
  const { text, ast, scopeManager } = context.sourceCode;
  if (!text.includes(PACKAGE)) return false;
  const bodies = scopeManager.scopes.flatMap(({ type, block }) =>
    type === "function" && "body" in block ? [block.body as Node] : [],
  );
  return (
    importsOf(context).length > 0 ||
    [ast, ...bodies].some((body) =>
      within(context, body).some((node) => moduleLoadedBy(unwrap(node)) === PACKAGE),
    )
  );
}

const isTypeOnly = (node: Node) => Reflect.get(node, "importKind") === "type";

export interface Spelling {
  text: string;
  /** The edits that make `text` mean the export. */
  edits(fixer: Rule.RuleFixer): Rule.Fix[];
}

/** How to write the export `name` at `at`. Gives nothing if there is no sure way. */
export function spell(context: Context, at: Node, name: string): Spelling | undefined {
  const specifiers = importsOf(context)
    .filter((declaration) => !isTypeOnly(declaration))
    .flatMap((declaration) => declaration.specifiers);
  for (const specifier of specifiers) {
    const { local, type } = specifier;
    if (
      isTypeOnly(specifier) ||
      variableNamed(context, at, local.name)?.defs[0]?.node !== specifier
    )
      continue;
    if (type === "ImportNamespaceSpecifier")
      return { text: `${local.name}.${name}`, edits: () => [] };
    if (libraryName(context, local) === name) return { text: local.name, edits: () => [] };
  }
  const taken = variableNamed(context, at, name)?.identifiers[0];
  if (taken)
    return libraryName(context, taken) === name ? { text: name, edits: () => [] } : undefined;
  const last = specifiers.findLast(({ type }) => type === "ImportSpecifier");
  return last && { text: name, edits: (fixer) => [fixer.insertTextAfter(last, `, ${name}`)] };
}

/** A suggestion to write the export `name` in place of `node`, if it can be spelled there. */
export function suggestExport(
  context: Context,
  node: Node,
  name: string,
): Rule.SuggestionReportDescriptor[] {
  const spelling = spell(context, node, name);
  if (!spelling) return [];
  return [
    {
      messageId: "use",
      data: { name },
      fix: (fixer) => [...spelling.edits(fixer), fixer.replaceText(node, spelling.text)],
    },
  ];
}
