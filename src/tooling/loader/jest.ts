// Runs after babel-jest, which counts coverage on the source as written, and which would refuse a
// `jest.mock` factory that used the checks.
import { createRequire } from "node:module";
import { join } from "node:path";
import { DIST, isOwnScript, labelOf } from "./files.js";
import {
  digest,
  refusal,
  shortfall,
  transform,
  transformVersion,
  WARNING,
  withInlineMap,
} from "./transformer.js";

interface Output {
  code: string;
  map?: object | string | null;
}

type Input = [
  code: string,
  file: string,
  options: { supportsStaticESM?: boolean; config: { rootDir: string } },
];

export interface Transformer {
  canInstrument: boolean;
  getCacheKey(...input: Input): string;
  getCacheKeyAsync(...input: Input): Promise<string>;
  process(...input: Input): Output;
  processAsync(...input: Input): Promise<Output>;
}

function rewrite(output: Output, [, file, { supportsStaticESM, config }]: Input): Output {
  if (!isOwnScript(file)) return output;
  try {
    const result = transform(output.code, {
      file,
      label: labelOf(file, config.rootDir),
      // Named in full, since a file elsewhere in a workspace may have no way to the package.
      runtime: join(DIST, supportsStaticESM ? "checks.js" : "checks.cjs"),
      format: supportsStaticESM ? "module" : "commonjs",
    });
    if (result === undefined) return output;
    if (result.gap) process.emitWarning(shortfall(file, result.gap), WARNING);
    const map = result.map("original");
    return { code: withInlineMap(result.code, map), map };
  } catch (error) {
    process.emitWarning(refusal(file, error), WARNING);
    return output;
  }
}

/** Takes the options of babel-jest. */
export function createTransformer(options?: object): Transformer {
  const babelJest = createRequire(import.meta.url)("babel-jest") as {
    createTransformer(options?: object): Transformer;
  };
  const babel = babelJest.createTransformer(options);
  return {
    canInstrument: true,
    getCacheKey: (...input) => digest(transformVersion(), DIST, babel.getCacheKey(...input)),
    getCacheKeyAsync: async (...input) =>
      digest(transformVersion(), DIST, await babel.getCacheKeyAsync(...input)),
    process: (...input) => rewrite(babel.process(...input), input),
    processAsync: async (...input) => rewrite(await babel.processAsync(...input), input),
  };
}
