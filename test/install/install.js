// Installs the package into empty projects, as users do, and runs it on each supported Node.
// It needs the npm registry, so it is a command of its own: npm run test:install
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { after, test } from "node:test";
import { runtime } from "../../scripts/runtimes.js";

const ROOT = resolve(import.meta.dirname, "../..");
const SCRATCH = mkdtempSync(`${tmpdir()}/asyncio-install-`);
after(() => rmSync(SCRATCH, { recursive: true, force: true }));

const NODES = [20, 22, 24, 26].map((major) => [
  major,
  process.version.startsWith(`v${major}.`) ? process.execPath : runtime(`node@${major}`),
]);
const output = (cwd, command, ...args) =>
  String(execFileSync(command, args, { cwd, stdio: "pipe", timeout: 600_000 }));

const [, firstExample] = /^```ts\n(.*?)^```/ms.exec(readFileSync(`${ROOT}/README.md`, "utf8"));
const tarball = `${SCRATCH}/${output(ROOT, "npm", "pack", "--silent", "--pack-destination", SCRATCH).trim()}`;

function project(name, ...installArguments) {
  const folder = `${SCRATCH}/${name}`;
  mkdirSync(folder);
  cpSync(`${import.meta.dirname}/project`, folder, { recursive: true });
  writeFileSync(`${folder}/package.json`, "{}");
  writeFileSync(`${folder}/readme.mjs`, firstExample);
  output(folder, "npm", "install", "--no-audit", ...installArguments);
  return folder;
}

for (const { name, from, hasKoffi } of [
  { name: "tarball", from: [tarball], hasKoffi: true },
  { name: "omit-optional", from: [tarball, "--omit=optional"], hasKoffi: false },
  { name: "git", from: [`git+file://${ROOT}`], hasKoffi: true },
]) {
  test(`installed from ${name}`, async (context) => {
    const folder = project(name, ...from);
    assert.deepEqual(
      ["koffi", "bullmq"].map((peer) => existsSync(`${folder}/node_modules/${peer}`)),
      [hasKoffi, false],
    );
    for (const [major, node] of NODES) {
      await context.test(`it runs on Node ${major}`, () => {
        assert.match(output(folder, node, "readme.mjs"), /TimeoutError/);
        for (const how of ["import", "require"])
          assert.equal(output(folder, node, "use.cjs", how), "child 42 42\n");
      });
    }
  });
}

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
