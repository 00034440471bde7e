// Bursts of small writes, each way, whose writer may be cancelled. A line is "id number".
import assert from "node:assert/strict";
import { connect, createTask, sleep, startServer, taskGroup, timeout, wait } from "asyncio-ts";
import { Ledger, settled } from "./ledger.js";

class Bursts extends Ledger {
  totals = { sent: 0, whole: 0, cutShort: 0, lines: 0 };

  check(id, { written, received = 0, echoed }) {
    // A write that was cancelled may already have handed its line over.
    assert.ok(written.finished <= received && received <= written.begun, `burst ${id} lost lines`);
    assert.equal(echoed, received, `burst ${id} lost replies`);
  }
}

export async function startPipeline(group) {
  const ledger = new Bursts();
  let open = 0;

  async function echo(reader, writer) {
    open++;
    let [id, count] = [0, 0];
    for await (const line of reader) {
      id ||= parseInt(line, 10);
      assert.equal(String(line), `${id} ${count++}\n`);
      await writer.write(line);
    }
    if (id) ledger.note(id, "received", count);
    open--;
  }

  async function send(stream, id, { below, chance }) {
    const written = { begun: 0, finished: 0 };
    const writer = createTask(async () => {
      for (const count = 1 + below(400); written.begun < count; written.finished++) {
        const write = stream.write(`${id} ${written.begun++}\n`);
        if (chance(0.7)) await write;
        if (chance(0.02)) await sleep(below(3));
      }
    });
    await wait([writer], { timeout: chance(0.3) ? below(4) : 30_000 });
    await writer.cancelAndWait();
    stream.writeEof();
    ledger.note(id, "written", written);
    ledger.note(id, "fate", writer.cancelled ? "cutShort" : "whole");
  }

  async function receive(stream, id) {
    let count = 0;
    for await (const line of stream) assert.equal(String(line), `${id} ${count++}\n`);
    ledger.note(id, "echoed", count);
    ledger.totals.lines += count;
  }

  const server = await startServer(echo, "127.0.0.1", 0);
  group.createTask(() => server.serveForever());
  return {
    ledger,
    async visit(random) {
      const [id, stream] = [ledger.open(), await connect("127.0.0.1", server.addresses[0].port)];
      await timeout(30_000, () =>
        taskGroup((sides) => {
          sides.createTask(() => send(stream, id, random));
          sides.createTask(() => receive(stream, id));
        }),
      );
      await stream.close();
      await sleep(random.below(40));
    },
    quiet: () => settled("an echo never ended", () => open === 0),
  };
}
