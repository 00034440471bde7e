// The second pass, for browsers, which have no AsyncLocalStorage: it carries the context over each
// suspension. Like the first, it adds no line and no tick.
import remapping from "@jridgewell/remapping";
import { Edits } from "../transform/edits.js";
import { isModule, type Transformed, type TransformOptions } from "../transform/index.js";
import { parseFile } from "../transform/parse.js";
import { isNamed, nodesIn } from "../transform/syntax.js";
import { header, MARK, RUNTIME } from "./snippets.js";
import { carryContext } from "./walk.js";

export interface ContextOptions extends Omit<TransformOptions, "label" | "inputMap"> {
  /** For the library's own files, which borrow no context and do not prove that the plugin is on. */
  library?: boolean;
}

const SIGNS = /\basync\b|\.\s*(then|catch|finally|return)\b|\bthen\b|["']asyncio-ts["'/]/;

/** A file that uses the library gets the header even if it has nothing to change. */
const IMPORTS_LIBRARY = /["']asyncio-ts(\/[\w-]+)?["']/;

/**
 * Rewrites `code`, or what the checks have made of it. Gives those as they are if there is nothing to
 * add.
 * @throws {SyntaxError} It does not parse, or it suspends in a way that is not handled.
 */
export function addContext(
  code: string,
  options: ContextOptions,
  checked?: Transformed,
): Transformed | undefined {
  const { file, runtime, format, library = false } = options;
  const input = checked?.code ?? code;
  if (!SIGNS.test(input)) return checked;
  const { program, comments } = parseFile(input, file, format);
  const declares = (name: string): boolean =>
    input.includes(name) && nodesIn(program, true).some((node) => isNamed(node, name));
  if (program.body.length === 0 || (declares(RUNTIME) && declares(MARK))) return checked;
  const edits = new Edits(input, comments ?? []);
  carryContext(program, edits, library);
  if (!edits.changed && (library || !IMPORTS_LIBRARY.test(input))) return checked;
  const asModule = isModule(program, options);
  edits.text.prependRight(program.body[0]!.start!, header(runtime, asModule, library));
  return {
    code: edits.text.toString(),
    asModule,
    gap: checked?.gap,
    map(to) {
      const own = edits.text.generateMap({ hires: "boundary", source: file }).toString();
      if (checked === undefined) return own;
      return remapping(own, (_, { depth }) => (depth === 1 ? checked.map(to) : null)).toString();
    },
  };
}
