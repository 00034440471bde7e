// What the package gives to tools that build for somewhere other than Node.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { notEmulated, onNode, test } from "../support/harness.js";
import { ROOT } from "./suite.js";
import { BUILT_IN } from "./workerd.js";

const options = { ...onNode, ...notEmulated("it needs esbuild and tsc") };

const ENTRIES = Object.entries(JSON.parse(readFileSync(`${ROOT}/package.json`, "utf8")).exports)
  .filter(([, entry]) => entry.module !== undefined)
  .map(([path]) => `asyncio-ts${path.slice(1)}`);

const HOSTS = {
  workerd: { conditions: ["workerd", "worker", "browser"], external: BUILT_IN },
  browser: { platform: "browser" },
};

async function bundle(contents, settings) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    write: false,
    metafile: true,
    format: "esm",
    ...settings,
  });
  const [{ exports }] = Object.values(metafile.outputs);
  return { code: outputFiles[0].text, exports, inputs: Object.keys(metafile.inputs) };
}

for (const [host, settings] of Object.entries(HOSTS)) {
  test(`each entry point for ${host} has all its names, and nothing of Node`, options, async () => {
    // esbuild replaces only a global, and so no property or variable of the same name.
    const globals = ["process", "Buffer", "setImmediate", "require", "__filename"];
    const define = Object.fromEntries(globals.map((name) => [name, `ONLY_NODE_HAS_${name}`]));
    for (const entry of ENTRIES) {
      const contents = `export * from "${entry}";`;
      const portable = await bundle(contents, { ...settings, define });
      const forNode = await bundle(contents, {
        platform: "node",
        conditions: ["module"],
        external: ["bullmq", "@opentelemetry/*", "@nestjs/*"],
      });
      assert.deepEqual(
        forNode.exports.filter((name) => !portable.exports.includes(name)),
        [],
      );
      assert.deepEqual(
        portable.inputs.filter((path) => !path.startsWith(`dist/${host}/`)),
        ["<stdin>"],
      );
      assert.deepEqual(
        portable.code.match(/^.*ONLY_NODE_HAS.*$/gm),
        null,
        `${entry} must ask core/support/host.ts for these:\n${portable.code.match(/^.*ONLY_NODE_HAS.*$/gm)?.join("\n")}`,
      );
    }
  });

  test(`a bundle for ${host} leaves out what the program does not use`, options, async () => {
    const contents = `export { fetch, sleep, taskGroup, timeout } from "asyncio-ts";`;
    const { code } = await bundle(contents, { ...settings, minify: true });
    assert.doesNotMatch(code, /needs Node|RateLimiter|QueueShutDown/);
    const size = gzipSync(code, { level: 9 }).length;
    assert.ok(size < 26_000, `it takes ${size} bytes`);
  });
}

test("only a bundler that builds for a page gets the browser's build", options, () => {
  // Node always has the condition "node", so the export map is followed here.
  const { exports } = JSON.parse(readFileSync(`${ROOT}/package.json`, "utf8"));
  const follow = (target, conditions) =>
    typeof target === "string"
      ? target
      : Object.keys(target)
          .filter((key) => key === "default" || conditions.includes(key))
          .map((key) => follow(target[key], conditions))
          .find(Boolean);
  for (const [tool, conditions, folder] of [
    ["Jest with jsdom", "browser require", "./dist"],
    ["Vitest with the browser condition", "browser import", "./dist"],
    ["webpack for Electron's renderer", "browser node electron module import", "./dist/bundlers"],
    ["Vite for a server", "node module import", "./dist/bundlers"],
    ["Vite for a page", "browser module import", "./dist/browser"],
    ["Vite for Cloudflare", "workerd worker browser module import", "./dist/workerd"],
  ]) {
    for (const entry of ENTRIES) {
      const file = follow(exports[entry.replace("asyncio-ts", ".")], conditions.split(" "));
      assert.equal(file.replace(/\/[^/]*$/, ""), folder, `${entry} for ${tool}`);
    }
  }
});

test("the types work with no @types/node, and without skipLibCheck", options, () => {
  const folder = mkdtempSync(join(tmpdir(), "asyncio-types-"));
  try {
    for (const path of ["package.json", "dist/types"])
      cpSync(`${ROOT}/${path}`, `${folder}/node_modules/asyncio-ts/${path}`, { recursive: true });
    writeFileSync(
      `${folder}/page.ts`,
      `import { fetch, Queue, timeout } from "asyncio-ts";
      export { runVirtual } from "asyncio-ts/testing";
      export const status: number = await timeout(1, async () => (await fetch("/")).status);
      // @ts-expect-error
      export const wrong: string = await new Queue<number>().get();
      // @ts-expect-error
      process.exit();`,
    );
    const compilerOptions = { strict: true, module: "preserve", lib: ["es2022", "dom"], types: [] };
    writeFileSync(`${folder}/tsconfig.json`, JSON.stringify({ compilerOptions }));
    const compiler = `${ROOT}/node_modules/typescript/bin/tsc`;
    const { stdout, status } = spawnSync(process.execPath, [compiler, "--noEmit", "-p", folder]);
    assert.deepEqual([String(stdout), status], ["", 0]);
  } finally {
    rmSync(folder, { recursive: true });
  }
});
