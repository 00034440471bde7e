import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as plugin from "asyncio-ts/plugin";
import { notUnderWine, onNode, test } from "../support/harness.js";
import { ROOT } from "../support/programs.js";
import { failing, IMPORT_PROBE, project, work } from "./project.js";

function sources(extension) {
  const type = extension === "ts" ? ": any" : "";
  return {
    "package.json": '{ "type": "module" }',
    [`own.${extension}`]: `export ${work(type)}`,
    [`failing.${extension}`]: failing(type),
    "left.js": `export ${work()}`,
    "node_modules/other/index.js": `export ${work()}`,
    "main.js": `${IMPORT_PROBE}
      import "./failing.${extension}";
      import { work as own } from "./own.${extension}";
      import { work as left } from "./left.js";
      import { work as other } from "./node_modules/other/index.js";
      await aio.run(async () => console.log(await probe(own), await probe(left), await probe(other)));`,
  };
}

const VITEST = join(ROOT, "node_modules/vitest/vitest.mjs");
const OPTIONS = { exclude: "**/left.js" };
const BUILDS = {
  async vite(root) {
    const { build } = await import("vite");
    await build({
      root,
      logLevel: "error",
      plugins: [plugin.vite(OPTIONS)],
      build: { ssr: "main.js", sourcemap: true },
    });
  },
  async rollup(root) {
    const { rollup } = await import("rollup");
    const bundle = await rollup({
      input: join(root, "main.js"),
      external: /^asyncio-ts/,
      plugins: [plugin.rollup(OPTIONS)],
    });
    await bundle.write({ dir: join(root, "dist"), sourcemap: true });
    await bundle.close();
  },
  async esbuild(root) {
    const { build, stop } = await import("esbuild");
    await build({
      entryPoints: [join(root, "main.js")],
      outdir: join(root, "dist"),
      bundle: true,
      platform: "node",
      format: "esm",
      sourcemap: true,
      plugins: [plugin.esbuild(OPTIONS)],
    }).finally(stop);
  },
};

for (const [tool, build] of Object.entries(BUILDS)) {
  test(
    `${tool}: a cancel lands in the chosen files, and the map is right`,
    { ...onNode, ...notUnderWine("it needs a bundler") },
    async (t) => {
      const extension = tool === "rollup" ? "js" : "ts";
      const app = project(t, sources(extension));
      await build(app.root);
      const printed = await app.output(["--enable-source-maps", "dist/main.js"]);
      assert.match(printed, /^stopped ran on ran on$/m);
      assert.ok(printed.includes(`${join(app.root, `failing.${extension}`)}:6:23)`), printed);
    },
  );
}

/** A package beside the application, from which ours cannot be found. */
function withSibling(t, files) {
  const app = project(t, { "package.json": '{ "type": "module" }', ...files });
  mkdirSync(join(app.root, "../sibling"));
  writeFileSync(join(app.root, "../sibling/work.mjs"), `export ${work()}`);
  return app;
}
const IMPORT_SIBLING = `${IMPORT_PROBE}import { work } from "../sibling/work.mjs";`;

for (const [tool, build] of Object.entries(BUILDS)) {
  test(
    `${tool}: a cancel lands in a sibling package that does not depend on ours`,
    { ...onNode, ...notUnderWine("it needs a bundler") },
    async (t) => {
      const main = `${IMPORT_SIBLING}console.log(await aio.run(() => probe(work)));`;
      const app = withSibling(t, { "main.js": main });
      await build(app.root);
      assert.equal(await app.output(["dist/main.js"]), "stopped");
    },
  );
}

test(
  "vitest and Jest: a cancel lands in such a package too",
  { ...onNode, ...notUnderWine("it needs a bundler") },
  async (t) => {
    const app = withSibling(t, {
      "vitest.config.mjs": `import { vite } from "asyncio-ts/plugin";
      export default { plugins: [vite()], test: { globals: true } };`,
      "jest.config.json": JSON.stringify({ transform: { js$: "asyncio-ts/jest" } }),
      "a.test.js": `${IMPORT_SIBLING}
      test("stops", async () => expect(await aio.run(() => probe(work))).toBe("stopped"));`,
    });
    assert.match(await app.output([VITEST, "run"]), /1 passed/);
    await app.output(["--experimental-vm-modules", join(ROOT, "node_modules/jest/bin/jest.js")]);
  },
);

test(
  "vite: browser code is left alone",
  { ...onNode, ...notUnderWine("it needs a bundler") },
  async (t) => {
    const { root } = project(t, { "page.js": `export ${work()}` });
    const { build } = await import("vite");
    const built = async (plugins) => {
      const lib = { entry: "page.js", formats: ["es"], fileName: "page" };
      await build({ root, logLevel: "error", plugins, build: { lib } });
      return readFileSync(join(root, "dist/page.mjs"), "utf8");
    };
    assert.equal(await built([plugin.vite()]), await built([]));
  },
);

test(
  "vitest: a cancel lands, beside a mock, and a failure has its line",
  { ...onNode, ...notUnderWine("it needs a bundler") },
  async (t) => {
    const app = project(t, {
      "vitest.config.mjs": `import { vite } from "asyncio-ts/plugin";
      export default { plugins: [vite()] };`,
      "own.ts": `export ${work(": any")}`,
      "mocked.ts": "export const value = 1;",
      "a.test.ts": `import { expect, test, vi } from "vitest";
test("fails", async () => {
  await Promise.resolve(); throw new Error("here");
});
${IMPORT_PROBE}
import { work } from "./own.ts";
import { value } from "./mocked.ts";
vi.mock("./mocked.ts", async () => ({ value: await Promise.resolve(2) }));
test("stops", async () => expect([value, await aio.run(() => probe(work))]).toEqual([2, "stopped"]));`,
    });
    const { stdout, stderr } = await app.node([VITEST, "run"]);
    assert.match(stdout, /1 failed \| 1 passed/, stdout + stderr);
    assert.match(stderr, /a\.test\.ts:3:34/);
  },
);

test(
  "vitest: an environment like jsdom, which asks for browser code, has it too",
  { ...onNode, ...notUnderWine("it needs a bundler") },
  async (t) => {
    const app = project(t, {
      "vitest.config.mjs": `import { vite } from "asyncio-ts/plugin";
      // Vitest leaves an installed library to Node, but this one is linked.
      const server = { deps: { external: [/dist/] } };
      export default { plugins: [vite()], test: { environment: "./page.js", server } };`,
      "page.js": `export default {
      name: "page", viteEnvironment: "client", setup: () => ({ teardown() {} }) };`,
      "a.test.js": `import { expect, test } from "vitest";\n${IMPORT_PROBE}${work()}
      test("stops", async () => expect(await aio.run(() => probe(work))).toBe("stopped"));`,
    });
    assert.match(await app.output([VITEST, "run"]), /1 passed/);
  },
);

test("a wrong option is named", onNode, () => {
  assert.throws(() => plugin.vite({ includes: "src/**" }), /but got "includes"/);
  assert.throws(() => plugin.rollup({ exclude: 3 }), /for exclude, but got 3/);
  assert.throws(() => plugin.esbuild("src"), /takes \{ include, exclude \}/);
});
