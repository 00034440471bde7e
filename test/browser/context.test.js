// The context pass against Node's AsyncLocalStorage, on random programs.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate as nodeTurn } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { transformSync } from "esbuild";
import { carrier } from "../../dist/browser/core/hosts/browser/carrier.js";
import { AsyncLocalStorage as Carried } from "../../dist/browser/core/hosts/browser/storage.js";
import { addContext } from "../../dist/context.js";
import { bulk, notUnderWine, onNode, test } from "../support/harness.js";
import { ROOT } from "../support/programs.js";
import { hasUsing, load } from "../tooling/rewritten.js";
import { generate } from "./generate.js";

const PROGRAMS = Number(process.env.PROGRAMS ?? bulk(150, 20));
const runtime = pathToFileURL(`${ROOT}/dist/browser/core/hosts/browser/runtime.js`).href;
const rewrite = (code, file = "/app.js") =>
  addContext(code, { file, runtime, format: "module" })?.code ?? code;
/** As a bundler does after the pass, for a browser that has no `using`. */
const lower = (code) => transformSync(code, { target: "es2022" }).code;

/** Runs a program. This file is not rewritten, so these helpers behave as a package's code does. */
async function stepsOf(code, storage) {
  const steps = [];
  const ticks = async (count) => {
    for (let left = count; left > 0; left--) await 0;
  };
  const quiet = (work) => void Promise.resolve(work).catch(() => {});
  const { main } = await load(code);
  const tasks = main({
    at: (place) => void steps.push([place, storage.getStore()]),
    scope: (name, body) => storage.run(name, body),
    ticks,
    fails: (count) => ticks(count).then(() => Promise.reject(0)),
    // oxlint-disable-next-line unicorn/no-thenable -- as a query builder is
    thenable: (note) => ({ then: (resolve) => resolve(note()) }),
    foreign: async (callback) => (await ticks(2), await callback()),
    later: (callback) => queueMicrotask(callback),
    quiet: (work) => (work instanceof Promise ? work.catch(() => {}) : quiet(undefined)),
    counter(note, closes) {
      let left = 2;
      const next = () => (note(), ticks(left).then(() => ({ done: left-- === 0 })));
      const close = () => (note(), ticks(1).then(() => ({ done: true })));
      return { [Symbol.asyncIterator]: () => ({ next, return: closes ? close : undefined }) };
    },
    resource: (note, waits) =>
      waits ? { [Symbol.asyncDispose]: () => (note(), ticks(2)) } : { [Symbol.dispose]: note },
  });
  for (const task of tasks) quiet(task);
  // What runs between the program's steps must find no context.
  for (let tick = 0; tick < 300; tick++) assert.equal((await 0, carrier.current), undefined);
  await nodeTurn();
  return steps;
}

async function compare(kind, finish) {
  const counts = { steps: 0, lost: 0 };
  const node = new AsyncLocalStorage();
  // Programs leave promises behind when they throw.
  const listeners = process.listeners("unhandledRejection");
  process.removeAllListeners("unhandledRejection").on("unhandledRejection", () => {});
  try {
    for (let seed = 0; seed < PROGRAMS; seed++) {
      const code = generate(seed, kind);
      const expected = await stepsOf(finish(code), node);
      const found = await stepsOf(finish(rewrite(code)), new Carried());
      const order = (steps) => steps.map(([place]) => place);
      assert.deepEqual(order(found), order(expected), `seed ${seed}: the order has changed`);
      for (const [index, [place, scope]] of found.entries()) {
        const right = expected[index][1];
        counts.steps++;
        if (scope === undefined && right !== undefined && kind.lossy) counts.lost++;
        else assert.equal(scope, right, `seed ${seed}: at(${place}) has ${scope}, not ${right}`);
      }
    }
  } finally {
    node.disable();
    process.removeAllListeners("unhandledRejection");
    for (const listener of listeners) process.on("unhandledRejection", listener);
  }
  assert.ok(counts.steps > 20 * PROGRAMS);
  return counts;
}

const same = (code) => code;

test("a program's own code always has its scope, in the same order", onNode, async () => {
  await compare({ lossy: false, using: hasUsing }, same);
});

test("a package's callbacks and shared generators never get a wrong scope", onNode, async (t) => {
  const { steps, lost } = await compare({ lossy: true, using: hasUsing }, same);
  t.diagnostic(`${lost} of ${steps} steps had no scope`);
  assert.ok(lost > 0 && lost < steps / 4);
});

test(
  "no scope is wrong when a compiler lowers `using` afterwards",
  { ...onNode, ...notUnderWine("it needs esbuild") },
  async () => {
    await compare({ lossy: true, using: true }, lower);
  },
);

test("a function literal borrows the scope only during the await", onNode, async () => {
  const storage = new Carried();
  const { main } = await load(
    rewrite(`export async function main(storage, keep, pause) {
      await keep(() => storage.getStore());
      await pause();
    }`),
  );
  const seen = [];
  let kept;
  const keep = async (callback) => (await 0, seen.push((kept = callback)()));
  await storage.run("mine", main, storage, keep, async () => (await 0, seen.push(kept())));
  assert.deepEqual(seen, ["mine", undefined]);
  assert.equal(String(kept), "() => storage.getStore()");
});

test("the text of a rewritten function runs where the runtime is missing", onNode, async () => {
  const { sum } = await load(
    rewrite(`export const sum = async (items) => {
      let total = await Promise.resolve(1).then((one) => one);
      for await (const item of items) total += item;
      return total;
    }`),
  );
  const { default: copy } = await load(`export default ${sum}`);
  assert.equal(await copy([2, 3]), 6);
});

test("it keeps lines, and statements that have no semicolon", onNode, async () => {
  const code = `export async function main(log) {
    "use strict"
    let it = [1].values()
    it.return?.()
    await log(1)
    await(log(2))
    if (log) await[log(3)]
    const get = async () => ({ a: await 4 })
    log((await get()).a)
    for await (const x of [5]) log(x)
    return"end"
  }`;
  const rewritten = rewrite(code);
  assert.equal(rewritten.split("\n").length, code.split("\n").length);
  assert.equal(rewrite(rewritten), rewritten);
  const logged = [];
  assert.equal(await (await load(rewritten)).main((value) => logged.push(value)), "end");
  assert.deepEqual(logged, [1, 2, 3, 4, 5]);
});

test("it refuses the suspensions that it does not handle", () => {
  const refused = {
    "for (await using a of b);": /Line 2 has await using in the head of a loop/,
    "for (await using a = b;;);": /Line 2 has await using in the head of a loop/,
    "for await (const { a = await b } of c);": /Line 2 has an await or yield in the variable/,
    "var g; function g() {}": /Line 1 has an async function that declares a function's name twice/,
  };
  for (const [body, message] of Object.entries(refused))
    assert.throws(() => rewrite(`async function f() {\n${body}\n}`), message);
});
