import { AsyncLocalStorage } from "node:async_hooks";
import { RealClock } from "./clock.js";
import { Loop, type LoopFace, type Scope } from "./scope.js";

export const scopeStorage = new AsyncLocalStorage<Scope | undefined>();

/** What the core needs from the layers above it, which they set as they load. */
export const hooks = {} as {
  createFace(loop: Loop): LoopFace;
  setDebug(loop: Loop, on: boolean): void;
  warnOverdue(scope: Scope): void;
};

export function createLoop(clock: Loop["clock"] = new RealClock()): Loop {
  return prepare(new Loop(clock));
}

function prepare(loop: Loop): Loop {
  loop.overdue.onOverdue = (scope) => hooks.warnOverdue(scope);
  if (!["", "0", undefined].includes(process.env["ASYNCIO_DEBUG"])) hooks.setDebug(loop, true);
  return loop;
}

let fallback: Loop | undefined;

/** The loop of code that runs outside every other. It is always running. */
export function defaultLoop(): Loop {
  if (fallback === undefined) prepare((fallback = new Loop(new RealClock())));
  return fallback;
}

export function isDefaultLoop(loop: Loop): boolean {
  return loop === fallback;
}

export function currentScope(): Scope {
  let scope = scopeStorage.getStore();
  while (scope !== undefined && scope.state === "ended") scope = scope.parent;
  return scope ?? defaultLoop().root;
}

/** The loop on which new tasks, futures and resources start. */
export function currentLoop(): Loop {
  const loop = currentScope().loop;
  return loop.closed ? defaultLoop() : loop;
}

export function faceOf(loop: Loop): LoopFace {
  return (loop.face ??= hooks.createFace(loop));
}
