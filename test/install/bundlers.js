// Each bundler, as a user would set it up for Node: makes the one file `to` of the program `from`.
import assert from "node:assert/strict";
import { basename, dirname } from "node:path";
import { promisify } from "node:util";
import * as esbuild from "esbuild";
import * as rolldown from "rolldown";
import webpack from "webpack";

const withEsbuild = (options) => (from, to, format) =>
  esbuild.build({
    entryPoints: [from],
    outfile: to,
    format,
    bundle: true,
    platform: "node",
    minify: true,
    ...options,
  });

export const BUNDLERS = {
  esbuild: withEsbuild(),
  "esbuild with keepNames": withEsbuild({ keepNames: true }),
  // With conditions of its own it takes the CommonJS, which comes whole.
  "esbuild with conditions": withEsbuild({ conditions: ["custom"] }),
  rolldown: (input, file, format) =>
    rolldown.build({
      input,
      platform: "node",
      output: { file, format, minify: true, codeSplitting: false },
    }),
  async webpack(entry, to, format) {
    const module = format === "esm";
    const stats = await promisify(webpack)({
      entry,
      mode: "production",
      target: "node",
      experiments: { outputModule: module },
      output: { path: dirname(to), filename: basename(to), module, asyncChunks: false },
    });
    assert.equal(stats.toString("errors-warnings").includes("asyncio-ts"), false, String(stats));
  },
};
