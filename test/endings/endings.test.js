// Crosses each way in which a worker, a run or the process can end with each thing in flight.
// By default it runs a sample with every ending and every thing. ENDINGS=all runs the whole cross,
// and ENDINGS_SEED picks another sample.
import assert from "node:assert/strict";
import { SLOWNESS, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { withKoffi } from "../support/processes.js";
import { start } from "../support/programs.js";
import { seeded } from "../support/random.js";
import { onTheMachine, processesOf, remaining } from "./leftovers.js";

const THINGS = ["descriptor", "child", "socket", "job", "call"];
const BROKEN = "BrokenExecutorError";
const ORDERLY = { return: "returned", throw: "planned", cancel: "CancelledError" };
const POOLED = { ...ORDERLY, terminate: "CancelledError", exit: BROKEN, crash: BROKEN };
const ANYWHERE = ["main", "thread", "process"];

/** What ends, the places where the thing may be, and the outcome of each ending. */
const ENDINGS = [
  ["worker", ["thread"], { ...POOLED, memory: BROKEN }],
  ["worker", ["process"], { ...POOLED, SIGKILL: BROKEN }],
  [
    "worker",
    ["Worker"],
    {
      return: "code 0",
      throw: "planned",
      terminate: "terminated",
      exit: "code 7",
      memory: "Worker terminated due to reaching memory limit: JS heap out of memory",
    },
  ],
  ["run", ANYWHERE, ORDERLY],
  [
    "process",
    ANYWHERE,
    {
      return: 0,
      throw: 1,
      crash: 1,
      exit: 7,
      SIGINT: "SIGINT",
      SIGTERM: "SIGTERM",
      SIGHUP: "SIGHUP",
      "closed stdout": 1,
    },
  ],
];

/** What stays because its owner was given no chance to act. */
function unavoidable({ what, place, ending }) {
  // Nothing tells the library that a Worker which it did not start has been stopped.
  if (place === "Worker" && /terminate|memory/.test(ending)) return ["a zombie", "a call"];
  // Only the thread that started a child collects its exit status, or else its pool does.
  if (place === "Worker" && ending === "exit") return ["a zombie"];
  const killed =
    place === "process" && (what === "worker" ? /terminate|SIGKILL/ : /exit|crash/).test(ending);
  // `run` does not handle SIGHUP, so that ends the process at once.
  return killed || ending === "SIGHUP" ? ["a socket file"] : [];
}

async function check(context, expected, scene) {
  const { what, ending } = scene;
  const [folder, allowed] = [scratchFolder(context), unavoidable(scene)];
  const { child, printed, ended } = start(
    process.execPath,
    ["test/endings/subject.js", JSON.stringify({ ...scene, allowed })],
    { env: { ...process.env, ENDING_FOLDER: folder }, timeout: 30_000 * SLOWNESS },
  );
  try {
    if (what === "process" && /^(SIG|closed)/.test(ending)) {
      await printed(/^ready/);
      if (ending === "closed stdout") child.stdout.destroy();
      else child.kill(ending);
    }
    const { code, signal, stdout, stderr } = await ended;
    if (what === "process") assert.equal(signal ?? code, expected, stderr);
    else assert.equal(signal ?? code, 0, stderr);
    if (what !== "process") assert.deepEqual(JSON.parse(stdout), { outcome: expected, left: [] });
    if (expected === 1) assert.match(stderr, ending === "closed stdout" ? /EPIPE/ : /planned/);
    else assert.equal(stderr, "");
    assert.deepEqual(await remaining(() => onTheMachine(folder), allowed), []);
  } finally {
    for (const pid of processesOf(folder)) process.kill(pid, "SIGKILL");
  }
}

const nameOf = ({ what, place, ending, thing }) =>
  `${what} ends by ${ending}, with a ${thing} in ${place}`;

const random = seeded(Number(process.env.ENDINGS_SEED ?? 1));
let turn = random.below(THINGS.length);

for (const [what, places, outcomes] of ENDINGS) {
  for (const [ending, expected] of Object.entries(outcomes)) {
    // The things take turns, so that a sample has each of them.
    const sample = [[random.pick(places), THINGS[turn++ % THINGS.length]]];
    const cross = places.flatMap((place) => THINGS.map((thing) => [place, thing]));
    for (const [place, thing] of process.env.ENDINGS === "all" ? cross : sample) {
      const scene = { what, place, ending, thing };
      test(nameOf(scene), withKoffi, (context) => check(context, expected, scene));
    }
  }
}
