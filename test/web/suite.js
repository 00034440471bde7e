// Bundles the tests of the portable parts for another host, and reports what that host makes of them.
//
// The bundle exports `testNames()` and `runTest(index)`. A host's test file loads it, and passes
// `runSuite` a way to call those two.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { relative, resolve } from "node:path";
import { build } from "esbuild";

export const ROOT = resolve(import.meta.dirname, "../..");
const PORTABLE = resolve(import.meta.dirname, "portable");

/** Under test/. All but the first few are Node's own test files, unchanged. */
export const FILES = [
  "web/portable/traces.js",
  "web/portable/turns.js",
  "web/portable/refusals.js",
  ...Object.entries({
    core: "cancellation coroutine depth future task",
    tasks: "all bridges combinators deadline group map retry single-flight timeout unretrieved",
    sync: "cancel-each-step locks queues rate-limiter",
    items: "items",
    foreign: "bind-scope discard signals uninterruptible",
    inspect: "tree",
    testing: "virtual",
  }).flatMap(([folder, names]) => names.split(" ").map((name) => `${folder}/${name}.test.js`)),
];

const STAND_INS = [
  [/^node:assert\/strict$/, "assert.js"],
  [/\/harness\.js$/, "harness.js"],
];

/** Modules that have little outside Node: the code of what they do have. */
const NODE_ONLY = /^node:|\/support\/(programs|network|http)\.js$/;
const PARTS = {
  inspect: `export { inspect } from "../../../src/core/hosts/web-inspect.ts";`,
};

/** A module with each name that `importer` takes from `path`. */
function nodeOnlyModule(path, importer) {
  const imports = readFileSync(importer, "utf8").matchAll(/import \{([^}]*)\} from "([^"]+)"/g);
  const names = [...imports]
    .filter((match) => match[2] === path)
    .flatMap((match) => match[1].match(/\w+(?= as )|(?<! as )\b(?!as\b)\w+/g));
  return [
    `import { onlyInNode } from "./registry.js";`,
    ...names.map((name) => PARTS[name] ?? `export const ${name} = onlyInNode("${name}");`),
  ].join("\n");
}

function standIns(external) {
  return {
    name: "stand-ins",
    setup({ onResolve, onLoad }) {
      for (const [filter, file] of STAND_INS)
        onResolve({ filter }, () => ({ path: resolve(PORTABLE, file) }));
      onResolve({ filter: NODE_ONLY }, ({ path, importer }) => {
        if (external.includes(path)) return { path, external: true };
        // If the library itself imports one, the build must fail.
        if (!relative(ROOT, importer).startsWith("test")) return undefined;
        return { path: `${path} ${importer}`, namespace: "node", pluginData: [path, importer] };
      });
      onLoad({ filter: /./, namespace: "node" }, ({ pluginData }) => ({
        contents: nodeOnlyModule(...pluginData),
        resolveDir: PORTABLE,
      }));
      onResolve({ filter: /^begin:/ }, ({ path }) => ({ path, namespace: "begin" }));
      onLoad({ filter: /./, namespace: "begin" }, ({ path }) => ({
        contents: `import { beginFile } from "./registry.js"; beginFile("${path.slice(6)}");`,
        resolveDir: PORTABLE,
      }));
    },
  };
}

/**
 * Gives the text of one ES module. `conditions` choose the library's build, `external` lists the
 * modules of Node's that the host has too, and `plugins` are esbuild's.
 */
export async function bundleSuite({ conditions, external = [], plugins = [], files = FILES }) {
  const contents = [
    ...files.map((file) => `import "begin:${file}";\nimport "./${file}";`),
    `export { runTest, testNames } from "./web/portable/registry.js";`,
  ].join("\n");
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: resolve(ROOT, "test") },
    bundle: true,
    write: false,
    format: "esm",
    conditions,
    external,
    loader: { ".jsonl": "text" },
    define: { "import.meta.url": `"file:///test/"`, setImmediate: "setTimeout" },
    // The package's `sideEffects` would drop the test files.
    ignoreAnnotations: true,
    plugins: [standIns(external), ...plugins],
  });
  return outputFiles[0].text;
}

/**
 * Runs each test as a subtest of `context`. `skips` lists `[pattern, reason]` for those that cannot
 * hold on this host. At least `atLeast` must pass, so that skipping cannot hide a broken bundle.
 */
export async function runSuite(context, { testNames, runTest, skips = [], atLeast }) {
  const names = await testNames();
  for (const [pattern] of skips)
    assert.ok(
      names.some((name) => pattern.test(name)),
      `${pattern} matches no test`,
    );
  let passed = 0;
  for (const [index, name] of names.entries()) {
    const reason = skips.find(([pattern]) => pattern.test(name))?.[1];
    await context.test(name, { skip: reason }, async (subtest) => {
      const { skip, failure } = await runTest(index);
      if (skip !== undefined) return subtest.skip(skip);
      if (failure !== undefined) assert.fail(failure);
      passed++;
    });
  }
  assert.ok(passed >= atLeast, `only ${passed} tests passed`);
}
