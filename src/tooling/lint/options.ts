// The options object of a library call.
import type { Rule } from "eslint";
import { valueOf } from "./names.js";
import { type Call, type Context, keyOf, type Node } from "./syntax.js";

/** False only where the source shows that `options` has no `key`. */
export function mayHaveOption(context: Context, options: Node | undefined, key: string): boolean {
  const value = options && valueOf(context, options);
  return (
    !!value &&
    (value.type !== "ObjectExpression" ||
      value.properties.some((each) => (keyOf(each) ?? key) === key))
  );
}

export function appendArgument(
  { sourceCode }: Context,
  call: Call,
  text: string,
): Rule.ReportFixer {
  const last = sourceCode.getLastToken(call, 1)!;
  return (fixer) => fixer.insertTextAfter(last, `${last.value === "," ? "" : ","} ${text}`);
}
