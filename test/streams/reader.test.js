import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import {
  createTask,
  IncompleteReadError,
  LimitOverrunError,
  race,
  sleep,
  StreamReader,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, real, rejects, test, virtual } from "../support/harness.js";
import { program } from "../support/programs.js";

const READS = {
  "read to the end": (reader) => reader.read(),
  readLine: (reader) => reader.readLine(),
  readExactly: (reader) => reader.readExactly(6),
  readUntil: (reader) => reader.readUntil(["\n", "zz"]),
  iteration: (reader) => reader[Symbol.asyncIterator]().next(),
  lines: (reader) => reader.lines().next(),
};

for (const [name, read] of Object.entries(READS)) {
  virtual(
    `${name} consumes nothing if it times out, is cancelled once woken, or loses a race`,
    async () => {
      const reader = new StreamReader();
      reader.feedData("abc");
      await rejects(waitFor(read(reader), 1), TimeoutError);
      const task = createTask(() => read(reader));
      await sleep(1);
      reader.feedData("de\nf");
      reader.feedEof();
      task.cancel();
      await cancelled(task);
      assert.equal(await race([createTask(() => "won", { eager: true }), read(reader)]), "won");
      assert.equal(String(await reader.read()), "abcde\nf");
    },
  );
}

virtual("two reads at once get a clear error, and the first is unharmed", async () => {
  const reader = new StreamReader();
  const first = reader.readLine();
  reader.feedData("a");
  await rejects(reader.read(1), /read\(\) was called while readLine\(\) is waiting/);
  reader.feedData("\n");
  assert.equal(String(await first), "a\n");
});

test("Buffers that were given are never overwritten, by later data or by the feeder", () => {
  const steps = fc.array(
    fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 40 }), fc.integer({ min: 1, max: 30 })),
    { maxLength: 50 },
  );
  return fc.assert(
    fc.asyncProperty(steps, (plan) =>
      runVirtual(async () => {
        const reader = new StreamReader();
        const all = Buffer.concat(plan.map(([bytes]) => bytes));
        const given = [];
        for (const [bytes, size] of plan) {
          reader.feedData(bytes);
          bytes.fill(0);
          given.push(await reader.read(size));
        }
        reader.feedEof();
        assert.deepEqual(Buffer.concat([...given, await reader.read()]), all);
      }),
    ),
    { seed: 1 },
  );
});

virtual("a line past the limit is refused before its end has come", async () => {
  for (const read of [READS.readLine, READS.readUntil, READS.lines]) {
    const reader = new StreamReader({ limit: 10 });
    const reading = read(reader);
    reader.feedData("x".repeat(12));
    await rejects(reading, LimitOverrunError);
  }
});

virtual("bytes that trickle in are searched once", async ({ context }) => {
  const { indexOf } = Buffer.prototype;
  let searched = 0;
  context.mock.method(Buffer.prototype, "indexOf", function (needle, from) {
    searched += this.length - from;
    return indexOf.call(this, needle, from);
  });
  for (const read of [READS.readLine, READS.readUntil, READS.lines]) {
    const reader = new StreamReader();
    const reading = read(reader);
    for (let count = 0; count < 1000; count++) await sleep(0, reader.feedData("x"));
    reader.feedData("\n");
    await reading;
  }
  assert.ok(searched > 3000 && searched < 10_000, `${searched} bytes searched`);
});

virtual("an early end gives what came, and bad arguments are named", async () => {
  const reader = new StreamReader();
  reader.feedData("abc");
  reader.feedEof();
  const error = await rejects(reader.readExactly(5), IncompleteReadError);
  assert.deepEqual([String(error.partial), error.expected, reader.atEof], ["abc", 5, true]);
  assert.throws(() => reader.feedData("more"), /cannot follow feedEof/);
  assert.throws(() => reader.readUntil(""), /at least one byte/);
  assert.throws(() => reader.readExactly(1.5), /size must be an integer/);
  assert.throws(() => StreamReader.from("text"), /source must be a Node or web stream/);
});

real(
  "from takes Node streams, web streams and async iterables, and toReadable goes back",
  async () => {
    async function* pieces() {
      yield "é";
      yield new Uint8Array([0x21]);
    }
    for (const source of [Readable.from(pieces()), new Response("é!").body, pieces()]) {
      assert.equal(await text(StreamReader.from(source).toReadable()), "é!");
    }
  },
);

real(
  "what came before a source's failure can be read, and then the failure is thrown",
  async () => {
    const source = new Readable({ read() {} });
    const reader = StreamReader.from(source);
    source.push("one\ntw");
    source.once("data", () => source.destroy(new Error("broken")));
    await new Promise((resolve) => source.once("close", resolve));
    assert.equal(String(await reader.readLine()), "one\n");
    await rejects(text(reader.toReadable()), /broken/);
    assert.equal(reader.exception().message, "broken");
  },
);

real("an endless source is paused while nobody reads, and closed with the reader", async () => {
  let made = 0;
  const source = new Readable({ read: () => source.push(Buffer.alloc(1000, (made += 1000))) });
  const reader = StreamReader.from(source, { limit: 5000 });
  await new Promise((resolve) => source.once("pause", resolve));
  assert.equal((await reader.readExactly(1_000_000)).length, 1_000_000);
  assert.ok(made < 1_200_000);
  reader.close();
  assert.ok(source.destroyed);
});

test("standard input can be read, and does not hold the process once run has ended", async () => {
  const { child, ended } = program(`await aio.run(async () => {
    const [input, output] = [await aio.connectReadPipe(process.stdin), await aio.connectWritePipe(process.stdout)];
    await output.write(await input.readLine());
    await output.close();
    console.log("still open");
  });`);
  child.stdin.write("first\nsecond\n");
  assert.deepEqual(await ended, {
    stdout: "first\nstill open\n",
    stderr: "",
    code: 0,
    signal: null,
  });
});
