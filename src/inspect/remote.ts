// The program's side of `asyncio-ts ps`. The command reaches it through Node's inspector, which can
// interrupt a blocked loop, and publishes a question on a diagnostics channel.
import { subscribe } from "node:diagnostics_channel";
import type { Loop } from "../core/scheduling/loop.js";
import { setImmediate } from "../core/support/host.js";
import { captureSite, formatPlace, framesOf } from "./frames.js";
import { serveSamples } from "./sampler.js";
import { packTree, type Question, QUESTIONS, type Snapshot, VERSION } from "./remote-format.js";
import { captureTree } from "./tree.js";

const known = new Set<WeakRef<Loop>>();
const collected = new FinalizationRegistry<WeakRef<Loop>>((reference) => known.delete(reference));
let subscribed = false;
/** A probe has been sent through Node's loop, and has not come out. */
let probing = false;

function openLoops(): Loop[] {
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
      serveSamples(question.path!, openLoops);
    }
    question.answers.push(question.ask === "snapshot" ? snapshot() : { version: VERSION });
  } catch (error) {
    question.answers?.push({ version: VERSION, error: String(error) });
  }
}

/** Makes `loop` visible from outside. Until a question comes, this is all that it costs. */
export function expose(loop: Loop): void {
  if (!subscribed) subscribe(QUESTIONS, answer);
  subscribed = true;
  const reference = new WeakRef(loop);
  known.add(reference);
  collected.register(loop, reference);
}
