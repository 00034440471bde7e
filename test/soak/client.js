import assert from "node:assert/strict";
import { connect, createTask, sleep, TimeoutError, wait, waitFor } from "asyncio-ts";

const FATES = { timeout: "timedOut", dropped: "dropped" };

/** Reads a line through many short timeouts, none of which may lose a byte. */
async function readImpatiently(stream, ledger, { below }) {
  for (;;) {
    try {
      return String(await waitFor(stream.readLine(), 1 + below(8)));
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
      ledger.totals.readsInterrupted++;
    }
  }
}

async function talk(port, ledger, random, open) {
  const { below, chance, pick, times } = random;
  const stream = await connect("127.0.0.1", port, { limit: 500_000 });
  try {
    const requests = times(1 + below(8), () => {
      const kind = chance(0.003)
        ? "spin"
        : pick(["plain", "plain", "plain", "plain", "child", "thread", "process"]);
      const id = ledger.open();
      open.add(id);
      const text = `m${id}`.padEnd(chance(0.03) ? below(300_000) : below(200), "x");
      return {
        id,
        text,
        line: `${id} ${kind} ${kind === "spin" ? 30 : pick([1, 10, 1000, 1000])} ${text}\n`,
      };
    });
    const slow = chance(0.15);
    const bytes = requests.map(({ line }) => line).join("");
    for (let at = 0, size; at < bytes.length; at += size) {
      size = slow ? 1 + below(bytes.length / 3) : bytes.length;
      stream.write(bytes.slice(at, at + size));
      if (slow) await sleep(below(10));
    }
    for (const { id, text } of requests) {
      if (chance(0.03)) return void stream.getExtraInfo("socket").resetAndDestroy();
      if (slow) await sleep(below(20));
      const [replyId, answer] = (await readImpatiently(stream, ledger, random))
        .trimEnd()
        .split(" ");
      assert.equal(Number(replyId), id);
      assert.ok(
        answer in FATES || answer === text.toUpperCase(),
        `message ${id} came back changed`,
      );
      open.delete(id);
      ledger.note(id, "fate", FATES[answer] ?? "answered");
    }
    await stream.close();
  } finally {
    stream.abort();
  }
}

/** One connection with a few pipelined requests. It may be slow, be reset, or be cancelled at any point. */
export async function converse(port, ledger, random) {
  const open = new Set();
  const task = createTask(() => talk(port, ledger, random, open));
  const patient = random.chance(0.85);
  await wait([task], { timeout: patient ? 30_000 : random.below(30) });
  assert.ok(task.done || !patient, "a conversation hangs");
  await task.cancelAndWait();
  for (const id of open) ledger.note(id, "fate", task.cancelled ? "cancelled" : "reset");
}
