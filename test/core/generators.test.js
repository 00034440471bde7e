import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { cancelled, real, test, virtual } from "../support/harness.js";
import { echo, HOST, portOf } from "../support/network.js";

real("yield* takes every kind of library wait", () =>
  aio.coroutine(function* () {
    const [queue, lock, event] = [new aio.Queue(), new aio.Lock(), new aio.Event()];
    assert.equal(yield* aio.sleep(1, "slept"), "slept");
    yield* queue.put(1);
    assert.equal(yield* aio.timeout(1000, () => queue.get()), 1);
    (yield* lock.acquire()).release();
    assert.deepEqual(
      yield* aio.all([lock.hold(() => 2), aio.race([event.wait(), () => 3])]),
      [2, 3],
    );
    yield* aio.taskGroup(() => aio.uninterruptible(() => aio.retry(() => {})));
    yield* aio.withSignal(() => {});
    yield* aio.interruptible(Promise.resolve());
    yield* aio.createTask(() => event.wait()).cancelAndWait();

    const server = yield* aio.startServer(echo, HOST, 0);
    const [reader, writer] = yield* aio.openConnection(HOST, portOf(server));
    yield* writer.write("line\n");
    yield* writer.drain();
    assert.equal(String(yield* reader.readLine()), "line\n");
    yield* writer.close();
    server.close();
    yield* server.waitClosed();

    const child = yield* aio.createSubprocessExec(process.execPath, ["--version"], {
      stdout: aio.DEVNULL,
    });
    assert.deepEqual([yield* child.wait(), yield* child.wait()], [0, 0]);
    assert.equal(yield* aio.toThread(() => 4), 4);

    queue.shutdown();
    try {
      yield* queue.get();
      assert.fail("it gave an item");
    } catch (error) {
      assert.ok(error instanceof aio.QueueShutDown);
    }
  })(),
);

virtual("a cancel is thrown at the yield*, and cleanup can wait", async () => {
  let cleaned;
  const work = aio.coroutine(function* () {
    try {
      yield* aio.sleep(100);
    } finally {
      cleaned = yield* aio.sleep(1, true);
    }
  });
  const task = aio.createTask(work());
  await aio.sleep(1);
  task.cancel();
  await cancelled(task);
  assert.ok(cleaned);
  assert.ok(!(Symbol.iterator in aio.sleep(0)));
});

test("send, throw and close drive a generator coroutine by hand, through those that it calls", () => {
  const log = [];
  const inner = aio.coroutine(function* () {
    try {
      return yield "asks";
    } finally {
      log.push("inner ended");
    }
  });
  const outer = aio.coroutine(function* () {
    return 1 + (yield* inner());
  });
  const [sent, thrown, closed] = [outer(), outer(), outer()];
  for (const each of [sent, thrown, closed])
    assert.deepEqual(each.send(), { value: "asks", done: false });
  assert.equal(aio.getCoroutineState(sent), "suspended");
  assert.deepEqual(sent.send(41), { value: 42, done: true });
  assert.throws(() => thrown.throw(new RangeError()), RangeError);
  closed.close();
  assert.deepEqual(
    [log.length, ...[sent, thrown, closed].map(aio.getCoroutineState)],
    [3, "closed", "closed", "closed"],
  );
  assert.throws(() => sent.send(), /has been used already/);
});

test("a coroutine of an async function cannot be sent to, and ends on throw", () => {
  const lazy = aio.coroutine(async () => assert.fail("it ran"))();
  assert.throws(() => lazy.send(), /made from a generator function/);
  assert.throws(() => lazy.throw(new RangeError()), RangeError);
  assert.equal(aio.getCoroutineState(lazy), "closed");
});
