// Installs the package into empty projects, as users do, and runs it on each supported Node.
// It needs the npm registry, so it is a command of its own: npm run test:install
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { after, test } from "node:test";
import { runtime } from "../../scripts/runtimes.js";
import { BUNDLERS } from "./bundlers.js";

const ROOT = resolve(import.meta.dirname, "../..");
const SCRATCH = mkdtempSync(`${tmpdir()}/asyncio-install-`);
after(() => rmSync(SCRATCH, { recursive: true, force: true }));

const NODES = [20, 22, 24, 26].map((major) => [
  major,
  process.version.startsWith(`v${major}.`) ? process.execPath : runtime(`node@${major}`),
]);
const output = (cwd, command, ...args) =>
  String(execFileSync(command, args, { cwd, stdio: "pipe", timeout: 600_000 }));

// The first one needs Postgres, and docs.test.js runs it.
const [, [, readmeExample]] = readFileSync(`${ROOT}/README.md`, "utf8").matchAll(
  /^```ts\n(.*?)^```/gms,
);
const tarball = `${SCRATCH}/${output(ROOT, "npm", "pack", "--silent", "--pack-destination", SCRATCH).trim()}`;

function project(name, ...installArguments) {
  const folder = `${SCRATCH}/${name}`;
  mkdirSync(folder);
  cpSync(`${import.meta.dirname}/project`, folder, { recursive: true });
  writeFileSync(`${folder}/package.json`, "{}");
  writeFileSync(`${folder}/readme.mjs`, readmeExample);
  output(folder, "npm", "install", "--no-audit", ...installArguments);
  return folder;
}

test("each link in the package's pages leads to something in the package", () => {
  const paths = output(SCRATCH, "tar", "-tzf", tarball).trim().split("\n");
  const links = paths
    .filter((path) => path.endsWith(".md"))
    .flatMap((page) =>
      [...output(SCRATCH, "tar", "-xzOf", tarball, page).matchAll(/\]\(([\w./-]+)[#)]/g)].map(
        ([, target]) => join(dirname(page), target),
      ),
    );
  assert.ok(links.length > 100);
  assert.deepEqual(
    links.filter((link) => !paths.some((path) => `${path}/`.startsWith(`${link}/`))),
    [],
  );
});

for (const { name, from, hasKoffi } of [
  { name: "tarball", from: [tarball], hasKoffi: true },
  { name: "omit-optional", from: [tarball, "--omit=optional"], hasKoffi: false },
  { name: "git", from: [`git+file://${ROOT}`], hasKoffi: true },
]) {
  test(`installed from ${name}`, async (context) => {
    const folder = project(name, ...from);
    assert.deepEqual(
      readdirSync(`${folder}/node_modules`).filter((each) => !each.startsWith(".")),
      hasKoffi ? ["@koromix", "asyncio-ts"] : ["asyncio-ts"],
    );
    for (const [major, node] of NODES) {
      await context.test(`it runs on Node ${major}`, () => {
        assert.match(output(folder, node, "readme.mjs"), /TimeoutError/);
        for (const how of ["import", "require"])
          assert.equal(output(folder, node, "use.cjs", how), "child 42 42\n");
        assert.deepEqual(
          JSON.parse(
            output(
              folder,
              node,
              "--enable-source-maps",
              "--import=asyncio-ts/register",
              "carried.mjs",
            ),
          ),
          {
            loader: "on",
            plugins: ["asyncio-ts", "asyncio-ts", "asyncio-ts"],
            command: true,
            rawSockets: hasKoffi,
            mapped: true,
          },
        );
      });
    }
  });
}

test("it stays small, and has the notices of the code that it carries", (context) => {
  const modules = `${project("small", tarball)}/node_modules`;
  const bytes = readdirSync(modules, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((sum, { parentPath, name }) => sum + statSync(`${parentPath}/${name}`).size, 0);
  context.diagnostic(`${bytes} bytes installed`);
  assert.ok(bytes < 10_000_000, `${bytes} bytes`);
  const { packages } = JSON.parse(readFileSync(`${modules}/.package-lock.json`, "utf8"));
  assert.deepEqual(
    Object.values(packages).filter((each) => each.hasInstallScript),
    [],
  );
  const notices = readFileSync(`${modules}/asyncio-ts/dist/THIRD-PARTY-NOTICES.md`, "utf8");
  for (const name of ["@babel/parser", "cross-spawn", "koffi", "unplugin", "ws"])
    assert.match(notices, new RegExp(`^## ${name} .*\\n\\n[^#]*Permission is hereby granted`, "m"));
});

test("its types are right under nodenext and bundler, and compiled TypeScript runs", () => {
  const folder = project("typescript", tarball, "@types/node@20", "bullmq");
  const compile = (...flags) =>
    output(
      folder,
      process.execPath,
      `${ROOT}/node_modules/typescript/bin/tsc`,
      "--strict",
      "--target",
      "es2022",
      "--types",
      "node",
      ...flags,
    );
  compile(
    "--module",
    "preserve",
    "--moduleResolution",
    "bundler",
    "--noEmit",
    "--skipLibCheck",
    "types.mts",
  );
  compile("--module", "nodenext", "types.mts", "commonjs.cts");
  for (const [, node] of NODES)
    assert.equal(
      output(folder, node, "types.mjs") + output(folder, node, "commonjs.cjs"),
      "42\n42\n",
    );
});

test("TypeScript 5 finds the types of each entry point under its default resolution", () => {
  const folder = project("typescript-5", tarball, "@types/node@20", "typescript@5");
  const { exports } = JSON.parse(readFileSync(`${ROOT}/package.json`, "utf8"));
  const entries = Object.keys(exports).filter((entry) => entry !== "./package.json");
  const imports = entries.map(
    (entry, index) => `export * as e${index} from "asyncio-ts${entry.slice(1)}";`,
  );
  writeFileSync(`${folder}/all.ts`, imports.join("\n"));
  const flags = "--strict --noEmit --skipLibCheck --module commonjs --target es2021 --types node";
  assert.equal(
    output(
      folder,
      process.execPath,
      "node_modules/typescript/bin/tsc",
      ...flags.split(" "),
      "all.ts",
    ),
    "",
  );
});

test("toolchains", async (context) => {
  const folder = project("toolchains", tarball);
  const [[, oldest], , , [, newest]] = NODES;

  /** Bundles into a folder with no node_modules in reach. */
  async function bundle(name, program, format) {
    const to = `${mkdtempSync(`${SCRATCH}/bundle-`)}/main.${format === "esm" ? "mjs" : "cjs"}`;
    await BUNDLERS[name](`${folder}/${program}`, to, format);
    return { to, run: (node = oldest) => output(dirname(to), node, to) };
  }

  for (const name of Object.keys(BUNDLERS)) {
    for (const format of ["cjs", "esm"]) {
      await context.test(`one minified ${format} file by ${name} runs alone`, async () => {
        const { run } = await bundle(name, "bundled.mjs", format);
        for (const node of [oldest, newest]) {
          const { className, koffi, package: imported, ...rest } = JSON.parse(run(node));
          assert.deepEqual(rest, {
            timeout: "TimeoutError",
            virtual: "woke",
            stream: "echo\n",
            subprocess: "child",
            thread: [true, false, [42, true, "string"]],
            process: [false, true, [42, true, "string"]],
            remote: "b",
          });
          assert.match(className, /^new LifoQueue\(\)/);
          assert.match(koffi, /koffi.*beside the bundle/);
          assert.match(imported, /cannot reach the packages or other code inside a bundle/);
        }
      });
    }
    await context.test(`${name} takes one copy, and only what is used`, async (t) => {
      assert.equal((await bundle(name, "both-ways.mjs", "cjs")).run(), "true\n");
      const { to, run } = await bundle(name, "tasks-only.mjs", "esm");
      assert.equal(run(), "slept true\n");
      if (name.endsWith("conditions")) return;
      const code = readFileSync(to, "utf8");
      t.diagnostic(`${code.length} bytes`);
      for (const part of ["StreamReader", "SocketTransport", "ThreadPoolExecutor", "koffi"])
        assert.equal(code.includes(part), false, part);
    });
  }

  await context.test("a bundle finds koffi through an installed copy of the package", async () => {
    const { to } = await bundle("esbuild", "bundled.mjs", "cjs");
    cpSync(to, `${folder}/beside.cjs`);
    assert.doesNotMatch(String(JSON.parse(output(folder, oldest, "beside.cjs")).koffi), /koffi/);
  });

  await context.test("require and import share one copy, under tsx too", () => {
    for (const node of [oldest, newest])
      for (const flags of [[], ["--import", import.meta.resolve("tsx")]])
        assert.equal(output(folder, node, ...flags, "both-ways.mjs"), "true\n");
  });

  await context.test("two copies in use warn once, with both paths", () => {
    const [first, second] = ["ts", "copy"].map((end) => `${folder}/node_modules/asyncio-${end}`);
    cpSync(first, second, { recursive: true });
    assert.equal(output(folder, oldest, "two-copies.mjs"), "");
    const printed = output(folder, oldest, "two-copies.mjs", "use");
    assert.equal(printed.match(/ASYNCIO_TWO_COPIES/g).length, 1);
    assert.ok(printed.includes(first) && printed.includes(second), printed);
  });

  for (const name of ["babel-jest", "bullmq"])
    symlinkSync(`${ROOT}/node_modules/${name}`, `${folder}/node_modules/${name}`);
  cpSync(`${folder}/sandbox.spec.js`, `${folder}/sandbox-again.spec.js`);
  for (const { how, files, passed, config } of [
    { how: "as it comes", files: "sandbox", passed: 12 },
    {
      how: "with global fake timers",
      files: "sandbox.spec",
      passed: 6,
      config: { fakeTimers: { enableGlobally: true } },
    },
    {
      how: "with asyncio-ts/jest",
      files: "rewritten",
      passed: 1,
      config: { transform: { "\\.[jt]sx?$": "asyncio-ts/jest" } },
    },
  ]) {
    await context.test(`Jest runs it ${how}`, () => {
      const jest = [`${ROOT}/node_modules/jest/bin/jest.js`, files, "--runInBand"];
      const settings = JSON.stringify({ ...config, cacheDirectory: `${SCRATCH}/jest` });
      for (const node of [oldest, newest]) {
        const { status, stderr } = spawnSync(node, [...jest, "--config", settings], {
          cwd: folder,
          encoding: "utf8",
          timeout: 120_000,
        });
        assert.match(stderr, new RegExp(`Tests: +${passed} passed, ${passed} total`));
        assert.doesNotMatch(stderr, /Warning/);
        assert.equal(status, 0);
      }
    });
  }
});
