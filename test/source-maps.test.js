import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { onNode, test } from "./support/harness.js";
import { ROOT, start } from "./support/programs.js";

const linesOf = (path) => readFileSync(path, "utf8").split("\n");

async function printed(code) {
  // On a busy machine, debug mode may warn of a slow turn.
  const flags = ["--enable-source-maps", "--no-warnings", "--input-type=module", "--eval"];
  const program = `import * as aio from "asyncio-ts";\n${code}`;
  const { stdout, stderr } = await start(process.execPath, [...flags, program]).ended;
  assert.equal(stderr, "");
  return stdout;
}

test("a stack trace leads to the line and column in the TypeScript", onNode, async () => {
  const stack = await printed(
    `try { aio.timeout("soon", () => {}); } catch (error) { console.log(error.stack); }`,
  );
  const [, file, line, column] = /\(([^(]*timeout\.ts):(\d+):(\d+)\)/.exec(stack) ?? [];
  assert.ok(file, stack);
  assert.match(linesOf(file)[line - 1].slice(column - 1), /^checkTime\("timeout\(\): ms"/);
});

test("every function in each chunk maps to its own declaration", onNode, () => {
  let count = 0;
  for (const name of readdirSync(`${ROOT}/dist`).filter((each) => each.endsWith(".map"))) {
    const map = new SourceMap(JSON.parse(readFileSync(`${ROOT}/dist/${name}`, "utf8")));
    for (const [index, text] of linesOf(`${ROOT}/dist/${name.slice(0, -4)}`).entries()) {
      const [, declared] = /^function (\w+)/.exec(text) ?? [];
      if (declared === undefined) continue;
      const { originalSource, originalLine } = map.findEntry(index, "function ".length);
      const source = `${ROOT}/dist/${originalSource}`;
      assert.ok(existsSync(source), source);
      assert.ok(linesOf(source)[originalLine].includes(declared), `${declared} in ${name}`);
      count++;
    }
  }
  assert.ok(count > 100);
});

test("mapped frames of the library stay out of a task's stack", onNode, async () => {
  const tree = await printed(`await aio.run(async () => {
    const task = aio.createTask(() => aio.sleep(Infinity));
    await aio.sleep(0);
    console.log(JSON.stringify(task.getStack()));
  }, { debug: true });`);
  assert.match(tree, /\[eval1?\]/);
  assert.doesNotMatch(tree, /dist/);
});
