import assert from "node:assert/strict";
import { onNode, test } from "../support/harness.js";
import { ROOT, start } from "../support/programs.js";
import { rewrite } from "./rewritten.js";

test("four times the code takes about four times the work", onNode, async () => {
  const { stdout, stderr, code } = await start(process.execPath, [
    `${ROOT}/test/tooling/count-work.js`,
  ]).ended;
  assert.equal(code, 0, stderr);
  const steep = Object.entries(JSON.parse(stdout)).filter(([, [small, large]]) =>
    large.some((amount, index) => amount > 5.5 * small[index]),
  );
  assert.deepEqual(steep, []);
});

test("a module of data is not parsed, whatever its strings say", () => {
  const rows = `{ "text": "then await the Cache, it's a/b <c>" }, // finally\n`.repeat(10);
  // A parser would refuse the end.
  assert.equal(rewrite(`export default [${rows} new Map()] ]`), undefined);
  const typed = `export const rows: Array<Row> = [${rows}] ]`;
  assert.equal(rewrite(typed, { file: "/app/data.ts" }), undefined);
  assert.throws(() => rewrite(`export default [${rows} await f()] ]`), SyntaxError);
});

test("too much code is refused before it is parsed, and text does not count", () => {
  const filler = "0,".repeat(4 * 2 ** 20);
  assert.throws(() => rewrite(`await f([${filler}])`), /more than 8 MiB of code/);
  assert.equal(rewrite(`export default [${filler}]`), undefined);
  assert.ok(rewrite(`await f("${filler}")`));
});
