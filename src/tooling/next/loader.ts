// The loader in the form that Turbopack runs, which is webpack's.
import { isOwnScript, labelOf } from "../loader/files.js";
import { refusal, transform } from "../loader/transformer.js";

/** The parts of a loader's context that are used here. */
interface Context {
  resourcePath: string;
  rootContext: string;
  emitWarning(warning: Error): void;
  callback(error: null, code: string, map?: unknown): void;
}

export default function load(this: Context, code: string, inputMap?: object | null): void {
  const file = this.resourcePath;
  let output: [code: string, map: unknown] = [code, inputMap];
  try {
    const options = {
      file,
      label: labelOf(file, this.rootContext),
      runtime: "asyncio-ts/checks",
      inputMap: inputMap ?? undefined,
    };
    const result = isOwnScript(file) ? transform(code, options) : undefined;
    if (result !== undefined) output = [result.code, JSON.parse(result.map("original"))];
  } catch (error) {
    this.emitWarning(new Error(refusal(file, error)));
  }
  this.callback(null, ...output);
}
