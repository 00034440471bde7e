// Builds dist/: type declarations by tsc, and a few bundles, since a hundred small modules take five
// times as long to import. On a fresh clone it installs the development tools first.
import { execSync, spawnSync } from "node:child_process";
import { existsSync, rmSync, writeFileSync } from "node:fs";

process.chdir(`${import.meta.dirname}/..`);

const compiler = "node_modules/typescript/bin/tsc";
if (!existsSync(compiler)) execSync("npm ci --ignore-scripts --include=dev", { stdio: "inherit" });

rmSync("dist", { recursive: true, force: true });
if (spawnSync(process.execPath, [compiler], { stdio: "inherit" }).status !== 0) process.exit(1);

const { build } = await import("rolldown");
await build({
  input: {
    index: "src/index.ts",
    testing: "src/testing/index.ts",
    worker: "src/worker.ts",
    bullmq: "src/bullmq.ts",
    cli: "src/cli/main.ts",
    eslint: "src/eslint.ts",
    checks: "src/checks.ts",
    register: "src/register.ts",
    plugin: "src/plugin.ts",
    jest: "src/jest.ts",
    // Loaded by these names, from src/tooling/loader/.
    "loader-hooks": "src/tooling/loader/hooks.ts",
    transform: "src/tooling/transform/index.ts",
    // Started by these names, from src/executors/link.ts and src/executors/worker/serve.ts.
    "pool-worker": "src/pool-worker.ts",
    sentry: "src/executors/worker/sentry.ts",
  },
  platform: "node",
  external: ["bullmq", /^@babel\//, /^@jridgewell\//, "magic-string", "unplugin", "ws"],
  plugins: [
    {
      name: "load dist/checks.js itself, not only its chunk",
      resolveId: (id, importer) =>
        id === "./checks.js" && importer.endsWith("register.ts") ? { id, external: true } : null,
    },
  ],
  output: {
    dir: "dist",
    chunkFileNames: "shared-[name].js",
    minifyInternalExports: false,
    comments: false,
    // Escapes the few characters outside ASCII, with which V8 would hold a file in twice the bytes.
    minify: {
      compress: false,
      mangle: false,
      codegen: { removeWhitespace: false, asciiOnly: true },
    },
  },
});

// CommonJS that a hook has compiled gets a `require` that cannot load an ES module, on Node 20.
writeFileSync(
  "dist/checks.cjs",
  'module.exports = require("node:module").createRequire(__filename)("./checks.js");\n',
);
