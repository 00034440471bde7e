// What crosses between a program and its workers, and in which order.
import assert from "node:assert/strict";
import {
  ContextVar,
  getRunningLoop,
  ProcessPoolExecutor,
  remote,
  ThreadPoolExecutor,
  toThread,
  transfer,
} from "asyncio-ts";
import { onNode, real, rejects, warningsOf } from "../support/harness.js";
import { requestId } from "./jobs.js";

const job = (name) => remote(new URL("./jobs.js", import.meta.url), name);

for (const Pool of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  const pooled = (name, options, body) =>
    real(`${Pool.name}: ${name}`, options, () => body(new Pool({ maxWorkers: 1 })));

  pooled("a job's calls have all been made when its result arrives", onNode, async (pool) => {
    const got = [];
    await pool.submit(
      job("callOften"),
      getRunningLoop().expose((index) => got.push(index)),
      2000,
    );
    assert.deepEqual(got, [...Array(2000).keys()]);
  });

  pooled("a Buffer that is an argument or the result stays a Buffer", onNode, async (pool) => {
    const describe = (buffer, array) =>
      Buffer.from(`${buffer.toString("hex")} ${Buffer.isBuffer(array)}`);
    assert.equal(
      String(await pool.submit(describe, Buffer.from("hi"), new Uint8Array(1))),
      "6869 false",
    );
  });

  pooled("a result of any depth arrives, or fails its job alone", onNode, async (pool) => {
    const nest = (depth) => Array.from({ length: depth }).reduce((next) => ({ next }), null);
    const names = new Set();
    for (let depth = 500; depth < 50_000; depth = Math.ceil(1.3 * depth))
      names.add(
        await pool.submit(nest, depth).then(
          () => "arrived",
          (error) => error.name,
        ),
      );
    assert.deepEqual([...names], ["arrived", "DataCloneError"]);
  });

  pooled(
    "a field or a ContextVar that only one kind of clone takes fails no job",
    onNode,
    async (pool) => {
      const fail = () => {
        throw Object.assign(new RangeError("mine"), { body: new ReadableStream() });
      };
      await rejects(pool.submit(fail), { name: "RangeError", message: "mine" });
      await warningsOf(async () =>
        assert.equal(
          await new ContextVar("body").run(new ReadableStream(), () => pool.submit(() => 1)),
          1,
        ),
      );
    },
  );
}

real("of two ContextVars with one name, the first reaches the job, with a warning", async () => {
  const warnings = await warningsOf(async () => {
    const read = () => new ContextVar("requestId").run("other", () => toThread(job("readContext")));
    assert.equal(await requestId.run("first", read), "first");
  });
  assert.match(warnings[0].message, /requestId.*another variable has the same name/);
});

real("a cancelled job's shielded cleanup is not cancelled by checkCancelled", async () => {
  const cancel = getRunningLoop().expose(() => future.cancel());
  const future = new ThreadPoolExecutor({ grace: Infinity }).submit(job("cleanUpShielded"), cancel);
  assert.equal(await future, "cleaned");
});

real(
  "an inline job that imports a relative path, and a view given to transfer, get advice",
  onNode,
  async () => {
    await rejects(
      toThread(() => import("./jobs.js")),
      /cannot import a relative path.*remote/,
    );
    const bytes = new Uint8Array(1);
    assert.throws(() => transfer(bytes, [bytes]), /such as array\.buffer/);
  },
);
