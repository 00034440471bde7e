// A thread in each worker process. It listens to the parent while a job keeps the main thread busy.
import { Socket } from "node:net";
import { parentPort, workerData } from "node:worker_threads";
import { type Mailbox, onFrames, reply } from "../messages.js";

const { cancelled, mailbox } = workerData as { cancelled: Int32Array; mailbox: Mailbox };
const parentHasGone = (): boolean => process.kill(process.pid, "SIGKILL");
const side = new Socket({ fd: 4 }).on("error", parentHasGone).on("end", parentHasGone);

// What this thread throws is the worker's crash.
const rethrow = (error: unknown): never => {
  throw error;
};

onFrames(side, rethrow, (message) => {
  if (typeof message === "number") Atomics.store(cancelled, 0, message);
  else if (Array.isArray(message)) reply(mailbox.name, mailbox.bell, message);
});
parentPort!.on("message", (framed: Uint8Array) => side.write(framed));
