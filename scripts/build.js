// Builds dist/: type declarations by tsc, and a few bundles, since a hundred small modules take five
// times as long to import. On a fresh clone it installs the development tools first.
import { execSync, spawnSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";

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
    eslint: "src/eslint.ts",
    checks: "src/checks.ts",
    // Not exported. The tests of the transform load it.
    transform: "src/tooling/transform/index.ts",
    // Started by these names, from src/executors/link.ts and src/executors/worker/serve.ts.
    "pool-worker": "src/pool-worker.ts",
    sentry: "src/executors/worker/sentry.ts",
  },
  platform: "node",
  external: ["bullmq", /^@babel\//, /^@jridgewell\//, "magic-string", "unplugin"],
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
