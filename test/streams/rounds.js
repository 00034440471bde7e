// Repeats one kind of work beside an object that lives on, and prints how many bytes were kept.
import assert from "node:assert/strict";
import { Writable } from "node:stream";
import {
  connect,
  createTask,
  run,
  sleep,
  startServer,
  StreamReader,
  StreamWriter,
} from "asyncio-ts";

async function cancelWaiting(wait) {
  const task = createTask(wait);
  await sleep(0);
  assert.ok(task.cancel());
  await sleep(0);
}

const KINDS = {
  reads() {
    const reader = new StreamReader();
    const lines = reader.lines();
    const reads = [() => reader.readLine(), () => reader.readUntil("\n"), () => lines.next()];
    const round = async (count) => {
      const read = reads[count % reads.length];
      await cancelWaiting(read);
      const line = read();
      reader.feedData("line\n");
      await line;
    };
    return [100_000, round];
  },
  writes() {
    let taken;
    const writer = StreamWriter.from(new Writable({ write: (_, __, done) => (taken = done) }));
    writer.transport.setWriteBufferLimits({ high: 0 });
    const waits = [() => writer.drain(), () => writer.flush(), () => writer.waitClosed()];
    const round = async (count) => {
      writer.write("x");
      await cancelWaiting(waits[count % waits.length]);
      const drained = writer.drain();
      taken();
      await drained;
    };
    return [100_000, round];
  },
  async connections() {
    const server = await startServer(async (_, writer) => writer.write("x"), "127.0.0.1", 0);
    const round = async () => {
      const stream = await connect("127.0.0.1", server.addresses[0].port);
      assert.equal(String(await stream.read()), "x");
      await stream.close();
      await cancelWaiting(() => server.waitClosed());
    };
    return [1500, round];
  },
};

await run(async () => {
  const [rounds, round] = await KINDS[process.argv[2]]();
  async function heapAfter(times) {
    for (let count = 0; count < times; count++) await round(count);
    // The watch for overdue cancels holds the latest scopes until its first look, 20 ms on.
    await sleep(25);
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  }
  const before = await heapAfter(1500);
  const after = await heapAfter(rounds);
  // This keeps the object alive through the last collection.
  await round(0);
  console.log(String(after - before));
});
