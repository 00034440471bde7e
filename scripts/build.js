// Builds dist/. docs/architecture.md says what is in it. On a fresh clone it installs the development
// tools first.
import { execSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { BROWSER_ENTRIES, withContext } from "./browser.js";
import { toCommonJs } from "./commonjs.js";
import { tolerateMissingTypes } from "./declarations.js";
import { notePackages, notices } from "./notices.js";
import { HOSTS, portable } from "./portable.js";
import { withSourceMap } from "./source-maps.js";
import { removeUnusedTypes } from "./unused-types.js";

process.chdir(`${import.meta.dirname}/..`);

const compiler = "node_modules/typescript/bin/tsc";
if (!existsSync(compiler)) execSync("npm ci --ignore-scripts --include=dev", { stdio: "inherit" });

rmSync("dist", { recursive: true, force: true });
if (spawnSync(process.execPath, [compiler], { stdio: "inherit" }).status !== 0) process.exit(1);

tolerateMissingTypes("dist/types");

const { build } = await import("rolldown");

const manifest = JSON.parse(readFileSync("package.json", "utf8"));

/** The entry points that share the library's state. */
const LIBRARY = {
  index: "src/index.ts",
  testing: "src/testing/index.ts",
  worker: "src/worker.ts",
  bullmq: "src/bullmq.ts",
  pg: "src/pg.ts",
  postgres: "src/postgres.ts",
  mysql2: "src/mysql2.ts",
  otel: "src/otel.ts",
  checks: "src/checks.ts",
  nest: "src/nest.ts",
};

/** Started by these names, from src/executors/programs.ts. */
const PROGRAMS = { "pool-worker": "src/pool-worker.ts", sentry: "src/executors/worker/sentry.ts" };

/** ES modules that have no part in that state. */
const TOOLS = {
  cli: "src/cli/main.ts",
  eslint: "src/eslint.ts",
  register: "src/register.ts",
  plugin: "src/plugin.ts",
  jest: "src/jest.ts",
  next: "src/next.ts",
  // Loaded by these names, from src/tooling/loader/.
  "loader-hooks": "src/tooling/loader/hooks.ts",
  transform: "src/tooling/transform/index.ts",
  context: "src/tooling/context/index.ts",
};

/** Loaded by these names, from src/core/support/place.ts. */
const VENDORED = ["koffi", "cross-spawn"];

/** `texts` is the code of src/executors/program-texts. */
async function chunks(input, output, texts = "", plugins = []) {
  const built = await build({
    input,
    write: false,
    platform: "node",
    // The package's `sideEffects` speaks of dist/ alone.
    treeshake: { moduleSideEffects: (_, external) => !external },
    // Any other package is copied in, so that users need not install it.
    external: [
      "cloudflare:workers",
      ...Object.keys(manifest.peerDependencies),
      // koffi's addons, and those that ws does without.
      /^@koromix\//,
      "bufferutil",
      "utf-8-validate",
    ],
    plugins: [
      ...plugins,
      {
        name: "asyncio-ts",
        resolveId(id, importer) {
          if (id === "./checks.js" && importer.endsWith("register.ts"))
            return { id, external: true };
          if (id === "./program-texts.js") return `${process.cwd()}/src/executors/program-texts.js`;
          return null;
        },
        load: (id) => (id.endsWith("program-texts.js") ? texts : null),
      },
    ],
    output: {
      minifyInternalExports: false,
      comments: false,
      // Escapes the few characters outside ASCII, with which V8 would hold a file in twice the bytes.
      minify: {
        compress: false,
        mangle: false,
        codegen: { removeWhitespace: false, asciiOnly: true },
      },
      ...output,
    },
  });
  const made = built.output.filter(({ type }) => type === "chunk");
  made.forEach(notePackages);
  return made;
}

function write(name, code) {
  mkdirSync(dirname(`dist/${name}`), { recursive: true });
  writeFileSync(`dist/${name}`, code);
}

/** Messages name classes, which a user's minifier would rename. It adds no line, for the maps' sake. */
const keepClassNames = (code) =>
  code.replace(
    /^(?:var|const|let) ([A-Z][A-Za-z]*)(?:\$\d+)? = class\b.*\{$/gm,
    '$& static { if (this.name !== "$1") Object.defineProperty(this, "name", { value: "$1" }); }',
  );

/** A module that only passes names on leaves an empty import behind, of which esbuild warns. */
const forBundlers = (code) =>
  keepClassNames(code).replace(/^import "\.(?![^"]*\/services\.)[^"]*";\n/gm, "");

const textsModule = (poolWorker, sentry) =>
  `export const poolWorkerText = () => ${poolWorker};\nexport const sentryText = () => ${sentry};`;

/** A string literal of a whole program, which runs as a script or as a module. */
async function textOf(input, texts) {
  const [chunk] = await chunks(input, {}, texts);
  const code = toCommonJs(chunk).replace(/^\t+/gm, "");
  return JSON.stringify(`(() => {${code}})();`);
}

const sentryText = await textOf(PROGRAMS.sentry);
const workerText = await textOf(PROGRAMS["pool-worker"], textsModule('""', sentryText));

// For bundlers: a file for each module, so that they can leave out what a program does not use.
const BY_MODULE = { preserveModules: true, preserveModulesRoot: "src" };
const modules = await chunks(LIBRARY, BY_MODULE, textsModule(workerText, '""'));
for (const { fileName, code } of modules) write(`bundlers/${fileName}`, forBundlers(code));

for (const { fileName, code } of await chunks(TOOLS, { chunkFileNames: "shared-[name].js" }))
  write(fileName, code);
const { addContext } = await import("../dist/context.js");

// The same modules for each other host, less what needs Node.
for (const host of HOSTS) {
  const browser = host === "browser";
  const input = browser ? { ...LIBRARY, ...BROWSER_ENTRIES } : LIBRARY;
  for (const { fileName, code } of await chunks(input, BY_MODULE, "", [portable(host, modules)])) {
    const named = forBundlers(code);
    write(`${host}/${fileName}`, browser ? withContext(addContext, fileName, named) : named);
  }
}

// For Node and Jest: CommonJS, which `require` and `import` can share wherever they run. It is in a few
// chunks, since a hundred small modules take five times as long to load.
write("worker-text.cjs", `module.exports = ${workerText};\n`);
for (const chunk of await chunks(
  { ...LIBRARY, ...PROGRAMS },
  {
    entryFileNames: "asyncio-ts-[name].js",
    chunkFileNames: "asyncio-ts-shared-[name].js",
    sourcemap: "hidden",
  },
  // Only a bundle ever loads the text.
  textsModule('REQUIRE("./worker-text.cjs")', '""'),
)) {
  const { name, exports, isEntry } = chunk;
  const file = chunk.fileName.replace(/js$/, "cjs");
  const code = keepClassNames(toCommonJs(chunk)).replace("REQUIRE(", "require(");
  write(file, withSourceMap(code, file, chunk.map));
  if (!isEntry || !(name in LIBRARY)) continue;
  // Node scans the CommonJS that is imported, and what that plainly passes on. This keeps it short.
  write(`${name}.cjs`, `const library = require("./${file}");\nmodule.exports = library;\n`);
  write(
    `${name}.js`,
    `import library from "./${name}.cjs";\nexport const { ${exports.join(", ")} } = library;\n`,
  );
}

for (const name of ["eslint", "jest", "next"])
  write(`${name}.cjs`, (await chunks(TOOLS[name], { format: "cjs", exports: "named" }))[0].code);
// Loaded by this name, from src/tooling/next/config.ts.
write("next-loader.cjs", (await chunks("src/tooling/next/loader.ts", { format: "cjs" }))[0].code);
// unplugin is only an ES module, so it waits until a plugin is made.
write(
  "plugin.cjs",
  ["esbuild", "rollup", "vite"]
    .map((name) => `exports.${name} = (options) => require("./plugin.js").${name}(options);\n`)
    .join(""),
);

for (const name of VENDORED) {
  const [{ code }] = await chunks(createRequire(import.meta.url).resolve(name), { format: "cjs" });
  write(`vendor/${name}.cjs`, code);
}
write("THIRD-PARTY-NOTICES.md", notices());

removeUnusedTypes(
  Object.values(manifest.exports).flatMap((entry) => (entry.import ?? entry).types ?? []),
);
for (const entry of Object.values(manifest.exports)) {
  if (entry.require === undefined) continue;
  const from = JSON.stringify(entry.import.types.replace("/dist", "").replace(/d\.ts$/, "js"));
  const hasDefault = /^export default /m.test(readFileSync(entry.import.types, "utf8"));
  writeFileSync(
    entry.require.types,
    `export * from ${from};\n${hasDefault ? `export { default } from ${from};\n` : ""}`,
  );
}
