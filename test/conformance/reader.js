// Random bytes, chunk boundaries, limits and read calls, for here and for reader_oracle.py.
import { createTask, getRunningLoop, sleep, StreamReader, timeout } from "asyncio-ts";
import { seeded } from "../support/random.js";
import { runWithReports } from "./reports.js";

export function generate(seed) {
  const { below, chance, pick, times } = seeded(seed);
  // Few distinct bytes, so that separators occur often and overlap.
  const alphabet = ["61", "62", "0a", "0d", "00", "ff"].slice(0, 3 + below(4));
  const bytes = (count) => times(count, () => pick(alphabet)).join("");
  const calls = [
    () => ["read", below(8)],
    () => ["read", chance(0.1) ? -1 : 1 + below(30)],
    () => ["readLine"],
    () => ["next"],
    () => ["readExactly", below(14)],
    () => ["readUntil", [bytes(1 + below(3))]],
    () => ["readUntil", times(2 + below(2), () => bytes(1 + below(4)))],
  ];
  return {
    limit: pick([1, 2, 3, 5, 8, 20, 1000]),
    // Chunks arrive at even times, and reads time out at odd ones.
    feeds: times(below(12), () => [2 * below(3), bytes(below(pick([3, 8, 25])))]),
    fails: chance(0.1),
    reads: times(1 + below(14), () => [
      chance(0.3),
      chance(0.3) ? 1 + below(2) : null,
      ...pick(calls)(),
    ]),
  };
}

async function feed(reader, { feeds, fails }) {
  for (const [delay, hex] of feeds) {
    if (delay > 0) await sleep(delay);
    reader.feedData(Buffer.from(hex, "hex"));
  }
  await sleep(2);
  if (fails) reader.setException(new Error());
  else reader.feedEof();
}

async function outcomeOf(reader, call, argument) {
  if (call === "next") {
    const { done, value } = await reader[Symbol.asyncIterator]().next();
    return done ? "end" : value.toString("hex");
  }
  const given = call === "readUntil" ? argument.map((hex) => Buffer.from(hex, "hex")) : argument;
  return (await reader[call](given)).toString("hex");
}

function describe(error, call) {
  if (error.name === "IncompleteReadError")
    return `incomplete ${error.partial.toString("hex")} ${error.expected ?? "-"}`;
  if (error.name === "LimitOverrunError")
    return call === "readUntil" ? `overrun ${error.consumed}` : "overrun";
  return error.name;
}

export async function execute(program) {
  const { result, reports } = await runWithReports(async () => {
    const reader = new StreamReader({ limit: program.limit });
    const feeding = createTask(() => feed(reader, program));
    const time = () => getRunningLoop().time();
    const trace = [];
    for (const [pause, patience, call, argument] of program.reads) {
      if (pause) await sleep(3);
      const deadline = patience === null ? null : 2 * patience + 1 - (time() % 2);
      const outcome = await timeout(deadline, () => outcomeOf(reader, call, argument)).catch(
        (error) => describe(error, call),
      );
      trace.push(`${time()} ${call} ${outcome} ${reader.atEof}`);
    }
    await feeding;
    return trace;
  });
  return [...result, ...reports];
}
