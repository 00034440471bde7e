// `PROGRAMS=5000 npm test -- tooling/random` tries more.
import assert from "node:assert/strict";
import { createTask, run, wait } from "asyncio-ts";
import { bulk, onNode, test } from "../support/harness.js";
import { seeded } from "../support/random.js";
import { generate } from "./generate.js";
import { hasUsing, load, loadRewritten } from "./rewritten.js";

const PROGRAMS = Number(process.env.PROGRAMS ?? bulk(150, 15));

/** The world of one run. Each entry of `trace` has the microtask in which it was made. */
function world(seed, onWork = () => {}) {
  const random = seeded(seed);
  const trace = [];
  const open = [];
  let tick = 0;
  let running = true;
  const start = async () => {
    for (; running && tick < 1e6; tick++) await undefined;
  };
  const log = (what) => void trace.push(`${what} at ${tick}`);
  const later = async (value) => {
    for (let ticks = random.below(3); ticks > 0; ticks--) await undefined;
    return value;
  };
  const work = (id, kind) => (log(`work ${id}`), onWork(kind), later(id));
  const begin = (id) => (log(`begin ${id}`), open.push(id));
  const end = (id) => (log(`end ${id}`), open.splice(open.lastIndexOf(id), 1));
  const env = {
    work,
    log,
    begin,
    end,
    flip: () => random.chance(0.4),
    fail: (id) =>
      random.chance(0.5) ? Promise.reject(new Error(`f${id}`)) : assert.fail(`f${id}`),
    tag: (_, value) => later(value),
    self() {
      log(`this is ${typeof this}`);
    },
    async *items(id) {
      begin(id);
      try {
        for (const item of [1, 2]) yield await work(item, "free");
      } finally {
        end(await later(id));
      }
    },
    *resources(id) {
      yield env.resource(id);
    },
  };
  return { env, trace, open, random, start, stop: () => (running = false) };
}

/** Its disposer is rewritten too, and is no method, so only `await using` can tell that it is cleanup. */
const RESOURCE = `export const resourceIn = (env, random) => (id) => {
  const step = async () => await env.work(id, "cleanup");
  const slowly = async () => { await step(); await step(); env.end(id) };
  const kind = random.below(5);
  if (kind === 0 && id % 2 === 0) return null;
  env.begin(id);
  return kind === 1 ? Object.fromEntries([[Symbol.dispose, () => env.end(id)]]) : Object.fromEntries([[Symbol.asyncDispose, slowly]]);
};`;

function moduleOf(options) {
  const texts = Array.from({ length: PROGRAMS }, (_, seed) =>
    generate(seed, { ...options, using: hasUsing }),
  );
  return { texts, code: `${RESOURCE}\nexport const programs = [\n${texts.join(",\n")}];` };
}

async function runProgram({ programs, resourceIn }, seed, onWork) {
  const made = world(seed, onWork && ((kind) => onWork(kind, task)));
  made.env.resource = resourceIn(made.env, made.random);
  const task = createTask(() => {
    made.start();
    return programs[seed](made.env).finally(made.stop);
  });
  await wait([task]);
  const outcome = task.cancelled ? "cancelled" : (task.exception()?.message ?? task.result());
  return { ...made, outcome };
}

test("without a cancel, a rewritten program does the same, tick for tick", onNode, async () => {
  const { texts, code } = moduleOf({});
  const modules = [await load(code), await loadRewritten(code)];
  assert.notEqual(String(modules[0].programs), String(modules[1].programs));
  let steps = 0;
  await run(async () => {
    for (const [seed, text] of texts.entries()) {
      const [plain, rewritten] = [
        await runProgram(modules[0], seed),
        await runProgram(modules[1], seed),
      ];
      assert.deepEqual(
        [rewritten.trace, rewritten.outcome],
        [plain.trace, plain.outcome],
        `seed ${seed}: ${text}`,
      );
      steps += plain.trace.length;
    }
  });
  assert.ok(steps > 5 * PROGRAMS);
});

test("so does one that awaits at the top level", onNode, async () => {
  for (let seed = 0; seed < PROGRAMS / 5; seed++) {
    const code = generate(seed, { topLevel: true });
    const traces = [];
    for (const how of [load, loadRewritten]) {
      let made;
      // The ticks are counted from when the module starts.
      Object.defineProperty(globalThis, "envOfProgram", {
        get: () => ((made = world(seed)).start(), made.env),
        configurable: true,
      });
      const outcome = await how(code).then(
        () => "done",
        ({ message }) => message,
      );
      made.stop();
      traces.push([outcome, made.trace]);
    }
    assert.deepEqual(traces[1], traces[0], `seed ${seed}: ${code}`);
  }
  delete globalThis.envOfProgram;
});

test(
  "with a cancel at any point, cleanup runs whole and no other call begins",
  onNode,
  async (context) => {
    const { texts, code } = moduleOf({ tame: true });
    const rewritten = await loadRewritten(code);
    let points = 0;
    await run(async () => {
      for (const [seed, text] of texts.entries()) {
        for (let point = 1; ; point++, points++) {
          let calls = 0;
          let stage = "before";
          const late = [];
          const { open, outcome } = await runProgram(rewritten, seed, (kind, task) => {
            if (stage === "cancelled" && kind === "checked") late.push(calls);
            // From a microtask, since no cancel arrives in the middle of synchronous code.
            if (++calls === point) queueMicrotask(() => task.cancel() && (stage = "cancelled"));
          });
          if (stage === "before") break;
          const where = `seed ${seed}, point ${point}: ${text}`;
          assert.deepEqual({ open, late }, { open: [], late: [] }, where);
          assert.match(String(outcome), /^cancelled$|^[ef]\d+$/, where);
        }
      }
    });
    context.diagnostic(`${points} points`);
    assert.ok(points > 3 * PROGRAMS);
  },
);
