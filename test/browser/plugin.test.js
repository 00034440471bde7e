// The plugins' `browser` option, in a project where the library is installed.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import * as plugin from "asyncio-ts/plugin";
import { withBrowser, withSite } from "../support/chromium.js";
import { notEmulated, onNode, test } from "../support/harness.js";
import { freePort, HOST } from "../support/network.js";
import { ROOT } from "../support/programs.js";
import { inChromium } from "./support.js";

const building = { ...onNode, ...notEmulated("the bundlers are native programs") };
const [esbuild, vite, { rollup }] = building.skip
  ? [{}, {}, {}]
  : await Promise.all([import("esbuild"), import("vite"), import("rollup")]);

const root = realpathSync(mkdtempSync(`${tmpdir()}/aio-page-`));
process.on("exit", () => rmSync(root, { recursive: true, force: true }));
const installed = `${root}/node_modules/asyncio-ts`;
const PAGE = '<!doctype html><script type="module" src="/app.js"></script>';

for (const part of ["package.json", "dist/browser", "dist/bundlers"])
  cpSync(`${ROOT}/${part}`, `${installed}/${part}`, { recursive: true });
cpSync(`${import.meta.dirname}/app.js`, `${root}/app.js`);
mkdirSync(`${root}/node_modules/some-package`);
for (const [path, text] of Object.entries({
  "package.json": '{ "type": "module" }',
  "index.html": PAGE,
  "node_modules/some-package/package.json": '{ "type": "module", "main": "index.js" }',
  "node_modules/some-package/index.js":
    "export async function retrying(fn) { await new Promise((go) => setTimeout(go)); return fn(); }",
  "plain.js": "globalThis.load = async () => (await fetch('/a')).json().then(console.log);",
  "bare.js": 'import { sleep } from "asyncio-ts"; globalThis.report = () => sleep(0);',
  "odd.js": "export async function f(all) {\n  for await (const { a = await all } of all);\n}",
  "typed.ts": "type A = 1;\n\nexport async function f(a: A) {\n  await f(a); throw new Error();\n}",
}))
  writeFileSync(`${root}/${path}`, text);

/** Stands for @rollup/plugin-node-resolve, with the condition that leads to `folder`. */
const packagesFrom = (folder) => ({
  name: "packages",
  resolveId(id) {
    if (id === "some-package") return `${root}/node_modules/some-package/index.js`;
    if (!id.startsWith("asyncio-ts")) return null;
    return `${installed}/dist/${folder}/${id.split("/")[1] ?? "index"}.js`;
  },
});

const esbuildFiles = async (entry, options) =>
  (
    await esbuild.build({
      absWorkingDir: root,
      entryPoints: [entry],
      bundle: true,
      write: false,
      format: "esm",
      logLevel: "silent",
      ...options,
    })
  ).outputFiles;

const viteConfig = (plugins) => ({ root, configFile: false, logLevel: "silent", plugins });

/** Each gives the text of a bundle. Without `options`, there is no plugin. */
const BUILDS = {
  async vite(entry, options) {
    const { output } = await vite.build({
      ...viteConfig(options ? [plugin.vite(options)] : []),
      build: { write: false, rollupOptions: { input: `${root}/${entry}` } },
    });
    return output[0].code;
  },
  async esbuild(entry, options) {
    const plugins = options ? [plugin.esbuild(options)] : [];
    return (await esbuildFiles(entry, { plugins, minify: true }))[0].text;
  },
  async rollup(entry, options, folder = "browser") {
    const plugins = [packagesFrom(folder), options && plugin.rollup(options)];
    const input = { input: `${root}/${entry}`, plugins, logLevel: "silent" };
    const bundle = await rollup(input);
    return (await bundle.generate({})).output[0].code;
  },
};

const EXPECTED = {
  afterForeignAwait: "mine",
  inThen: "mine",
  literalInPackage: "mine",
  namedInPackage: "nowhere",
  boundInPackage: "mine",
  inTimer: "nowhere",
  boundInTimer: "mine",
  timeout: "TimeoutError",
  promiseAll: "CancelledError",
  returnedFuture: "CancelledError",
  foreignLoop: "CancelledError",
  swallowed: "CancelledError",
  heardAbort: "CancelledError",
  generatorCleanup: "mine",
  awaitUsing: "mine,mine",
  busy: "drawn",
};

const reportAt = (address) =>
  withBrowser(async (browser) => {
    const page = await browser.newPage();
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    await page.goto(address);
    assert.deepEqual(errors, []);
    const report = await page.evaluate("report()");
    assert.deepEqual(errors, []);
    return report;
  });

const reportOf = (code) => withSite({ "/": PAGE, "/app.js": code }, reportAt);

for (const [tool, build] of Object.entries(BUILDS)) {
  test(`a page built by ${tool} keeps its scopes`, inChromium, async () => {
    assert.deepEqual(await reportOf(await build("app.js", { browser: true })), EXPECTED);
  });

  test(`${tool} stops at syntax that the pass does not handle`, building, async () => {
    await assert.rejects(build("odd.js", { browser: true }), /through .*odd\.js: Line 2 has/);
    await build("odd.js", { browser: true, exclude: /odd/ });
  });
}

test("a page from Vite's dev server keeps its scopes", inChromium, async () => {
  const server = await vite.createServer({
    ...viteConfig([plugin.vite({ browser: true })]),
    server: { host: HOST, port: await freePort() },
  });
  try {
    await server.listen();
    assert.deepEqual(await reportAt(server.resolvedUrls.local[0]), EXPECTED);
  } finally {
    await server.close();
  }
});

test("without the option, the first call fails and shows the set-up", inChromium, async () => {
  for (const code of [await BUILDS.vite("bare.js", {}), await BUILDS.esbuild("app.js", {})])
    await assert.rejects(reportOf(code), /needs its bundler plugin[^]*vite\(\{ browser: true \}\)/);
});

test("a file with no async function still counts as rewritten", inChromium, async () => {
  await reportOf(await BUILDS.esbuild("bare.js", { browser: true }));
});

test("without the option, Vite's page is the same to the byte", building, async () => {
  const untouched = await BUILDS.vite("plain.js");
  assert.equal(await BUILDS.vite("plain.js", {}), untouched);
  assert.notEqual(await BUILDS.vite("plain.js", { browser: true }), untouched);
});

test("with the option, Vite's server gets only the checks", building, async () => {
  const { output } = await vite.build({
    ...viteConfig([plugin.vite({ browser: true })]),
    build: { write: false, ssr: `${root}/plain.js` },
  });
  assert.match(output[0].code, /loaderChecks/);
  assert.doesNotMatch(output[0].code, /loaderContext/);
});

test("the source map leads through both passes", building, async () => {
  const plugins = [plugin.esbuild({ browser: true })];
  const [map, code] = await esbuildFiles("typed.ts", { plugins, sourcemap: true, outdir: "out" });
  const lines = code.text.split("\n");
  const line = lines.findLastIndex((each) => each.includes("throw new Error()"));
  const place = { line: line + 1, column: lines[line].indexOf("throw") };
  const found = originalPositionFor(new TraceMap(map.text), place);
  assert.deepEqual([found.source, found.line, found.column], ["../typed.ts", 4, 14]);
});

test("the option is refused in a build for Node, and with a wrong value", building, async () => {
  const plugins = [plugin.esbuild({ browser: true })];
  await assert.rejects(esbuildFiles("plain.js", { plugins, platform: "node" }), /is for Node/);
  await assert.rejects(BUILDS.rollup("plain.js", { browser: true }, "bundlers"), /is for Node/);
  assert.throws(() => plugin.vite({ browser: "yes" }), /needs true or false for browser/);
});
