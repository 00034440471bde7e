// The program's side of `asyncio-ts ps`. The command reaches a prepared program on its socket. Otherwise
// it goes through Node's inspector, which can interrupt a blocked loop, and publishes on a diagnostics channel.
import { subscribe } from "node:diagnostics_channel";
import { scopeStorage } from "../core/scheduling/current.js";
import type { Loop } from "../core/scheduling/loop.js";
import { node } from "../core/support/builtins.js";
import { noop, setImmediate } from "../core/support/host.js";
import { captureSite, formatPlace, framesOf } from "./frames.js";
import { listen, type Replies } from "./listener.js";
import { serveSamples } from "./sampler.js";
import { packTree, type Question, QUESTIONS, type Snapshot, VERSION } from "./remote-format.js";
import { captureTree } from "./tree.js";

const known = new Set<WeakRef<Loop>>();
const collected = new FinalizationRegistry<WeakRef<Loop>>((reference) => known.delete(reference));
let subscribed = false;
/** A probe has been sent through Node's loop, and has not come out. */
let probing = false;

export function openLoops(): Loop[] {
  return [...known].flatMap((reference) => reference.deref() ?? []).filter(({ closed }) => !closed);
}

function kindOf({ driver }: Loop): string {
  return driver === undefined ? "stopped" : driver === "caller" ? "running" : driver;
}

function snapshot(): Snapshot {
  // The code that the inspector has interrupted lies below the question's own frames.
  const frames = probing
    ? framesOf(captureSite()).filter(({ file }) => !/^(<|asyncio-ts-)/.test(file))
    : undefined;
  return {
    version: VERSION,
    blockedAt: frames?.map(
      (frame) => `${frame.function || "(anonymous)"} at ${formatPlace(frame)}`,
    ),
    loops: openLoops().map((loop) => ({ kind: kindOf(loop), ...packTree(captureTree(loop)) })),
  };
}

function answer(message: unknown): void {
  const question = message as Question;
  // A subscriber that throws would end the program.
  try {
    if (question.ask === "probe") {
      probing = true;
      setImmediate(() => (probing = false));
    } else if (question.ask === "serve") {
      scopeStorage.run(undefined, () => serveSamples(node.net.connect(question.path!), openLoops));
    }
    question.answers.push(question.ask === "snapshot" ? snapshot() : { version: VERSION });
  } catch (error) {
    question.answers?.push({ version: VERSION, error: String(error) });
  }
}

const REPLIES: Replies = {
  sample: (socket) => serveSamples(socket, openLoops),
  snapshot() {
    try {
      return { ...snapshot(), blockedAt: undefined };
    } catch (error) {
      return { version: VERSION, error: String(error) };
    }
  },
};

/** Under this key, the threads that start later learn that they are to listen too. */
const INHERITED = "asyncio-ts:inspectable";
let holders = 0;
let stopListening = noop;

/** Listens for the command, until each caller has called the function that it got. */
export function makeInspectable(): () => void {
  if (holders++ === 0) {
    stopListening = listen(REPLIES);
    node.workerThreads.setEnvironmentData(INHERITED, true);
  }
  return () => {
    if (--holders > 0) return;
    stopListening();
    node.workerThreads.setEnvironmentData(INHERITED, false);
  };
}

function isPrepared(): boolean {
  if (!["", "0", undefined].includes(process.env["ASYNCIO_INSPECT"])) return true;
  const { isMainThread, getEnvironmentData } = node.workerThreads;
  return !isMainThread && getEnvironmentData(INHERITED) === true;
}

/** Makes `loop` visible from outside. Until a question comes, this is all that it costs. */
export function expose(loop: Loop): void {
  if (!subscribed) {
    subscribed = true;
    subscribe(QUESTIONS, answer);
    if (isPrepared()) makeInspectable();
  }
  const reference = new WeakRef(loop);
  known.add(reference);
  collected.register(loop, reference);
}
