// While nothing is cancelled, rewritten code does what it did before.
import assert from "node:assert/strict";
import { timeout } from "asyncio-ts";
import { onNode, test } from "../support/harness.js";
import { load, loadRewritten } from "./rewritten.js";

const BUS = `const all = new Set(), add = (...given) => all.add(given.at(-1));
  const bus = { catch: add, finally: add }, handler = () => log("handled");`;

const BODIES = {
  "an awaited object literal before a try": `const file = await Object(1);
    log(await { read: async () => "read", file }["read"]());
    for await (const each of { list: () => [1], file }.list()) log(each);
    try {} finally { log(file + 1); }`,
  "a bare yield with no semicolon": `function* steps() { try {} finally {
      yield
      [1, 2].forEach((n) => log(n))
      const got = yield
      (log)("called")
    } }
    Array.from(steps());`,
  "an increment with no semicolon": `let n = 0
    try {} finally { await n++
      [n].forEach((each) => log(each)) }`,
  "an arrow function with no semicolon": `function* steps() { try {} finally {
      if (log) yield () => {}
      else log("never")
      yield () => {}
      [3].forEach((n) => log(n))
    } }
    Array.from(steps());`,
  "a handler that a bus keeps": `${BUS}
    bus.catch(handler); bus?.finally(handler);
    bus.catch(function self() { log(all.delete(self)); });
    log(all.size, all.delete(handler));
    for (const each of all) each();`,
  "a handler of a promise": `const handler = (value) => log(value)
    await Promise.reject(1).catch(handler).finally(handler)
    Promise.reject(2).then(handler, handler)
    await null`,
  "a callback of an uploader": `class Uploader { constructor(done) { this.done = done; } }
    log(new Uploader(log).done === log);`,
};

for (const [name, body] of Object.entries(BODIES)) {
  test(`the loader does not change ${name}`, onNode, async () => {
    const logs = [];
    for (const loader of [load, loadRewritten]) {
      const { default: run } = await loader(`export default async (log) => { ${body} }`);
      const log = [];
      await timeout(60_000, () => run((...values) => void log.push(values)));
      logs.push(log);
    }
    assert.notDeepEqual(logs[0], []);
    assert.deepEqual(logs[1], logs[0]);
  });
}

test("a module's own code may await an object literal", onNode, async () => {
  const code = 'const a = async () => 1, b = 2; export default await { a, b }["a"]();';
  assert.equal((await loadRewritten(code)).default, 1);
});
