// Jobs outlive releases, and machines are upgraded one by one. The first release wrote the fixture.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { deserialize, serialize } from "node:v8";
import { Queue, Worker } from "bullmq";
import { except, rejects } from "../support/harness.js";
import { MIB, queueTest, until } from "./bullmq-support.js";
import { fail, readContext } from "./jobs.js";

const first = JSON.parse(readFileSync(new URL("bullmq-0c36b80.json", import.meta.url), "utf8"));
const value = new Map([[1n, Buffer.from("bytes")]]);

/** As the first release reads arguments and results. */
function read({ format, payload }) {
  assert.equal(format, 1);
  return deserialize(Buffer.from(payload, "base64"));
}

queueTest(
  "jobs that the first release stored are served, and answered as it expects",
  except("bun"),
  async ({ admin, serve, connection, after }) => {
    for (const command of first.commands) await admin.call(...command);
    const queue = new Queue("tests", { connection });
    after(() => queue.close());
    serve({ same: (given) => given, readContext, fail });
    await until(async () => (await queue.getCompletedCount()) === 3);
    const results = Object.fromEntries(
      (await queue.getCompleted()).map((job) => [job.name, read(job.returnvalue)]),
    );
    assert.deepEqual(
      [results.same, results.readContext],
      [
        ["fulfilled", value],
        ["fulfilled", "a1"],
      ],
    );
    const [state, { kind, name, message, fields }] = results.fail;
    assert.deepEqual(
      [state, kind, name, message, fields.code],
      ["failed", "RangeError", "Custom", "outer", "E_MINE"],
    );
    assert.deepEqual(await admin.keys("*:result"), []);
  },
);

queueTest(
  "a result too large for a caller of the first release is an error",
  async ({ admin, serve, connection, after }) => {
    await admin.config("SET", "proto-max-bulk-len", "1mb");
    const queue = new Queue("tests", { connection });
    after(() => queue.close());
    const job = await queue.add("make", {
      format: 1,
      payload: serialize({ args: [] }).toString("base64"),
    });
    serve({ make: () => Buffer.alloc(MIB) });
    await until(() => job.isCompleted());
    const [state, { message }] = read((await queue.getJob(job.id)).returnvalue);
    assert.equal(state, "failed");
    assert.match(message, /proto-max-bulk-len/);
  },
);

queueTest(
  "a server of the first release can read our jobs, and we its answers",
  except("bun"),
  async ({ caller, connection, after, jobKeys }) => {
    const seen = [];
    const answer = async ({ name, data }) => (seen.push(read(data).args), first.returned[name]);
    const worker = new Worker("tests", answer, { connection });
    after(() => worker.close());
    const executor = caller();
    assert.deepEqual(await executor.submit("same", value), value);
    await rejects(executor.submit("fail"), { name: "RangeError", message: "old", code: "E_MINE" });
    await executor.shutdown();
    assert.deepEqual([seen, await jobKeys()], [[[value], []], []]);
  },
);
