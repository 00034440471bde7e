// A thread in each worker process. It listens to the parent while a job keeps the main thread busy.
import { Socket } from "node:net";
import { parentPort, workerData } from "node:worker_threads";
import { type ChildNews, Wards } from "../../subprocess/orphans.js";
import { type Mailbox, nextMessage, onFrames, reply } from "../messages.js";
import { LONGEST_SPAWN, shut } from "../spawn-gate.js";

const { cancelled, gate, mailbox } = workerData as {
  gate: Int32Array;
  cancelled: Int32Array;
  mailbox: Mailbox;
};
const wards = new Wards(false);

function parentHasGone(): void {
  shut(gate, LONGEST_SPAWN);
  for (let message; (message = nextMessage(parentPort!)) !== undefined;)
    if (typeof message === "number") wards.hear(message);
  wards.killAll();
  process.kill(process.pid, "SIGKILL");
}

const side = new Socket({ fd: 4 }).on("error", parentHasGone).on("end", parentHasGone);

// What this thread throws is the worker's crash.
const rethrow = (error: unknown): never => {
  throw error;
};

onFrames(side, rethrow, (message) => {
  if (typeof message === "number") Atomics.store(cancelled, 0, message);
  else if (Array.isArray(message)) reply(mailbox.name, mailbox.bell, message);
});
parentPort!.on("message", (message: Uint8Array | ChildNews) =>
  typeof message === "number" ? wards.hear(message) : side.write(message),
);
