import { badArgument } from "../core/arguments.js";
import { createLoop, currentLoop, faceOf, hooks, isDefaultLoop } from "../core/current.js";
import { stackHooks } from "../core/task.js";
import { setDebug } from "../inspect/debug.js";
import { warnOverdue } from "../inspect/overdue.js";
import { getStack, printStack } from "../inspect/stack.js";
import { ExecutorEventLoop } from "./executor-loop.js";

/** Runs tasks and callbacks. Get one from `getRunningLoop` or `newEventLoop`. */
export class EventLoop extends ExecutorEventLoop {}

declare module "../core/scope.js" {
  interface LoopFace extends EventLoop {}
}

hooks.createFace = (loop) => new EventLoop(loop);
hooks.setDebug = setDebug;
hooks.warnOverdue = warnOverdue;
stackHooks.get = getStack;
stackHooks.print = printStack;

let chosen: EventLoop | null = null;

/** The loop of the running task or callback, or else the default loop. */
export function getRunningLoop(): EventLoop {
  return faceOf(currentLoop());
}

/** Like `getRunningLoop`, but the loop given to `setEventLoop` stands in for the default loop. */
export function getEventLoop(): EventLoop {
  const loop = currentLoop();
  return (isDefaultLoop(loop) ? chosen : null) ?? faceOf(loop);
}

/** Makes a loop that runs only within `runUntilComplete` and `runForever`. Close it when done. */
export function newEventLoop(): EventLoop {
  const loop = createLoop();
  loop.pause();
  return faceOf(loop);
}

/** Sets what `getEventLoop` gives outside other loops. `null` restores the default loop. */
export function setEventLoop(loop: EventLoop | null): void {
  if (loop !== null && !(loop instanceof EventLoop)) {
    throw badArgument("setEventLoop(): loop", "an EventLoop or null", loop);
  }
  chosen = loop;
}
