// What crosses to and from a worker arrives whole, or is refused with the reason.
import assert from "node:assert/strict";
import {
  ContextVar,
  gather,
  getRunningLoop,
  ProcessPoolExecutor,
  remote,
  ThreadPoolExecutor,
  transfer,
} from "asyncio-ts";
import { onNode, real, rejects, test, warningsOf } from "../support/harness.js";
import { program } from "../support/programs.js";

const job = (name) => remote(new URL("./jobs.js", import.meta.url), name);

for (const Pool of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  const pooled = (name, body) =>
    real(`${Pool.name}: ${name}`, onNode, () => body(new Pool({ maxWorkers: 1 })));

  pooled("errors from another context keep their class, code and inner errors", async (pool) => {
    const evaluate = (source, timeout) =>
      process.getBuiltinModule("vm").runInNewContext(source, {}, { timeout });
    await rejects(pool.submit(evaluate, "for(;;);", 20), { code: "ERR_SCRIPT_EXECUTION_TIMEOUT" });
    const source = 'throw new AggregateError([Object.assign(new TypeError("in"), { code: 7 })])';
    const [inner] = (await rejects(pool.submit(evaluate, source), AggregateError)).errors;
    assert.deepEqual([inner instanceof TypeError, inner.message, inner.code], [true, "in", 7]);
  });

  pooled("an error arrives though its getters throw", async (pool) => {
    const fail = (key) => {
      const error = Object.assign(new RangeError("mine"), { kept: 1 });
      throw Object.defineProperty(error, key, { enumerable: true, get: () => JSON.parse("{") });
    };
    for (const key of ["extra", "code", "cause", "stack"]) {
      const { kept, message } = await rejects(pool.submit(fail, key), RangeError);
      assert.deepEqual([kept, message], [1, "mine"]);
    }
  });

  pooled("errors in fields, long chains and circles of causes arrive", async (pool) => {
    const error = await rejects(
      pool.submit(() => {
        const coded = (code, cause) => Object.assign(new Error("inner", { cause }), { code });
        const outer = new Error("outer");
        let chain = outer;
        for (let link = 0; link < 50; link++) chain = coded(link, chain);
        throw Object.assign(outer, { original: coded("A"), errors: [coded("B")], cause: chain });
      }),
    );
    let last = error;
    while (last.cause instanceof Error) last = last.cause;
    assert.deepEqual(
      [error.original.code, error.errors[0].code, last.code, last.cause],
      ["A", "B", 0, "Error: outer"],
    );
  });

  pooled("a thrown object that is no error keeps what can be cloned", async (pool) => {
    const fail = () => {
      throw Object.assign(Object.create({ name: "Old" }), { message: "m", code: 1, retry() {} });
    };
    assert.deepEqual(await rejects(pool.submit(fail)), { name: "Old", message: "m", code: 1 });
  });

  pooled("a small Buffer that is transferred is copied, both ways", async (pool) => {
    const bytes = Buffer.from("abc");
    const upper = async (text) => {
      const result = Buffer.from(String(text).toUpperCase());
      return (await import("asyncio-ts/worker")).transfer(result, [result.buffer]);
    };
    const jobs = [1, 2].map(() => pool.submit(upper, transfer(bytes, [bytes.buffer])));
    assert.deepEqual([...(await gather(jobs)), bytes].map(String), ["ABC", "ABC", "abc"]);
  });

  pooled("a queued job sees its arguments and context as they were submitted", async (pool) => {
    const [state, bytes, moved] = [{ n: 0 }, Buffer.alloc(1), Uint8Array.of(9)];
    const jobs = [];
    for (; state.n < 3; state.n++, bytes[0]++) {
      jobs.push(pool.submit(({ n }, buffer) => n + buffer.toString("hex"), state, bytes));
      jobs.push(new ContextVar("requestId").run(state, () => pool.submit(job("readContext"))));
    }
    jobs.push(pool.submit(([byte]) => byte, transfer(moved, [moved.buffer])));
    assert.equal(moved.length, Pool === ThreadPoolExecutor ? 0 : 1);
    assert.deepEqual(await gather(jobs), ["000", { n: 0 }, "101", { n: 1 }, "202", { n: 2 }, 9]);
  });

  pooled("each job runs its own code, after one that could not be sent or read", async (pool) => {
    const nest = (depth) => Array.from({ length: depth }).reduce((next) => ({ next }), null);
    const [first, second] = [() => "first", () => "second"];
    for (let depth = 500; depth < 50_000; depth *= 2) {
      assert.equal(await pool.submit(first), "first");
      await pool.submit(second, nest(depth)).catch(() => {});
      assert.equal(await pool.submit(second), "second");
      assert.equal(await pool.submit(second), "second");
    }
  });

  pooled("an argument, a call or a reply of any depth arrives or is refused", async (pool) => {
    const nest = (depth) => Array.from({ length: depth }).reduce((next) => ({ next }), null);
    const call = async (handle, depth, plain) => {
      const value = plain
        ? depth
        : Array.from({ length: depth }).reduce((next) => ({ next }), null);
      await (await import("asyncio-ts/worker")).runCoroutineThreadsafe(handle, value);
    };
    const [take, give] = [() => {}, nest].map((fn) => getRunningLoop().expose(fn));
    for (const submit of [
      (depth) => pool.submit(() => {}, nest(depth)),
      (depth) => pool.submit(call, take, depth, false),
      (depth) => pool.submit(call, give, depth, true),
    ]) {
      const ends = new Set();
      await warningsOf(async () => {
        for (let depth = 500; depth < 50_000; depth = Math.ceil(1.2 * depth))
          ends.add(await submit(depth).catch((error) => error.name));
      });
      assert.deepEqual([...ends], [undefined, "DataCloneError"]);
    }
  });
}

real("a thread's timers go on while it waits for its next job", onNode, async () => {
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
  const rung = new Int32Array(new SharedArrayBuffer(4));
  const ringLater = (bell) =>
    void setTimeout(() => (Atomics.store(bell, 0, 1), Atomics.notify(bell, 0)), 5);
  await pool.submit(ringLater, rung);
  assert.notEqual(Atomics.wait(rung, 0, 0, 30_000), "timed-out");
});

real("what a job gives to process.send is ignored", onNode, async () => {
  const chatter = async () => {
    for (const message of [{ outcome: "ok" }, { report: ["fulfilled", 1] }, { crash: {} }, null])
      await new Promise((resolve) => process.send(message, resolve));
    process.disconnect();
    return "mine";
  };
  const pool = new ProcessPoolExecutor({ maxWorkers: 1 });
  assert.deepEqual(await gather([pool.submit(chatter), pool.submit(() => 2)]), ["mine", 2]);
});

test("over 1 GiB between processes is refused by the sender, with no copy", onNode, async () => {
  const { stdout, stderr } = await program(`
    const pool = new aio.ProcessPoolExecutor({ maxWorkers: 1 });
    const huge = () => ({ parts: [Buffer.alloc(2 ** 30 + 1)] });
    const call = async (handle, size) =>
      await (await import("asyncio-ts/worker")).runCoroutineThreadsafe(handle, Buffer.alloc(size));
    const handle = aio.getRunningLoop().expose(huge);
    for (const job of [pool.submit(() => {}, huge()), pool.submit(huge), pool.submit(call, handle, 2 ** 30 + 1), pool.submit(call, handle, 0)])
      console.log(await job.catch((error) => error.name + " " + /at most 1 GiB/.test(error.message)));
    const peak = () => process.resourceUsage().maxRSS >> 10;
    console.log(Math.max(peak(), await pool.submit(peak)) < 500);`).ended;
  assert.deepEqual([stdout, stderr], [`${"DataCloneError true\n".repeat(4)}true\n`, ""]);
});
