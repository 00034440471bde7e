// Every TypeScript block in the manual is compiled, and run unless `<!-- not run -->` precedes it.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { onNode, test } from "./support/harness.js";
import { ROOT, start } from "./support/programs.js";

const FOLDER = `${ROOT}/.cache/docs`;
const pages = [...readdirSync(ROOT), ...readdirSync(`${ROOT}/docs`).map((name) => `docs/${name}`)]
  .filter((path) => path.endsWith(".md"))
  .map((path) => ({ path, text: readFileSync(`${ROOT}/${path}`, "utf8") }));

const blocks = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/(<!-- not run -->\s*)?^```ts\n(.*?)^```/gms)].map(
    ([, notRun, code], index) => ({
      name: `${basename(path, ".md")}-${index + 1}`,
      runs: notRun === undefined,
      code,
    }),
  ),
);

test("the code in the manual compiles", onNode, async () => {
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  for (const { name, code } of blocks) writeFileSync(`${FOLDER}/${name}.ts`, code);
  const compilerOptions = {
    rootDir: ".",
    outDir: ".",
    declaration: false,
    emitDeclarationOnly: false,
    noUnusedLocals: false,
    skipLibCheck: false,
  };
  writeFileSync(
    `${FOLDER}/tsconfig.json`,
    JSON.stringify({
      extends: "../../tsconfig.json",
      compilerOptions,
      include: ["*.ts"],
      exclude: [],
    }),
  );
  const { stdout, code } = await start(process.execPath, [
    "node_modules/typescript/bin/tsc",
    "-p",
    FOLDER,
  ]).ended;
  assert.deepEqual([stdout, code], ["", 0]);
  assert.ok(blocks.length > 5);
});

for (const { name } of blocks.filter(({ runs }) => runs)) {
  test(`the block ${name} runs`, onNode, async () => {
    const { stderr, code } = await start(process.execPath, [`${FOLDER}/${name}.js`], {
      stdio: ["ignore", "pipe", "pipe"],
    }).ended;
    assert.deepEqual([stderr, code], ["", 0]);
  });
}

test("the links in the manual lead somewhere", () => {
  for (const { path, text } of pages) {
    for (const [, target] of text.matchAll(/\]\((?!http)([^)#]+)/g)) {
      assert.ok(existsSync(`${ROOT}/${dirname(path)}/${target}`), `${path} links to ${target}`);
    }
  }
});
