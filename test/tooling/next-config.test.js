// test/install/next.js has the real Next.js.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { withAsyncio } from "asyncio-ts/next";
import { buildSync } from "esbuild";
import { notEmulated, onNode, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { ROOT, start } from "../support/programs.js";

test("withAsyncio keeps the settings of a config in any form", async () => {
  const svg = { loaders: ["svg"] };
  const own = {
    basePath: "/a",
    serverExternalPackages: ["pg"],
    turbopack: { root: "/", rules: { "*.svg": svg } },
  };
  const before = structuredClone(own);
  for (const config of [
    withAsyncio(own),
    await withAsyncio(Promise.resolve(own)),
    withAsyncio((basePath) => ({ ...own, basePath }))("/a"),
    await withAsyncio(async () => own)(),
  ]) {
    const { basePath, serverExternalPackages, turbopack } = config;
    assert.deepEqual([basePath, serverExternalPackages], ["/a", ["pg", "asyncio-ts"]]);
    assert.deepEqual([turbopack.root, turbopack.rules["*.svg"]], ["/", svg]);
    assert.equal(Object.keys(turbopack.rules).length, 2);
  }
  assert.deepEqual(own, before);
  assert.deepEqual(withAsyncio({}, { loader: false }), { serverExternalPackages: ["asyncio-ts"] });
});

test("withAsyncio refuses bad arguments", () => {
  assert.throws(() => withAsyncio(null), /a Next.js config/);
  assert.throws(
    withAsyncio(() => {}),
    /a Next.js config/,
  );
  assert.throws(() => withAsyncio({}, { loader: "no" }), /loader/);
  assert.throws(() => withAsyncio({}, { load: true }), /load/);
});

test(
  "two bundled copies with one path warn once",
  { ...onNode, ...notEmulated("it needs esbuild") },
  async (context) => {
    const stdin = { contents: `import { sleep } from "asyncio-ts"; sleep(0);`, resolveDir: ROOT };
    const [{ text }] = buildSync({
      stdin,
      bundle: true,
      platform: "node",
      write: false,
      logLevel: "error",
    }).outputFiles;
    const path = `${scratchFolder(context)}/app.cjs`;
    writeFileSync(path, `(() => {${text}})();\n`.repeat(3));
    const { stderr } = await start(process.execPath, [path]).ended;
    assert.equal(stderr.match(/ASYNCIO_TWO_COPIES/g)?.length, 1, stderr);
    assert.match(stderr, /withAsyncio/);
  },
);
