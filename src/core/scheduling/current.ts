import { AsyncLocalStorage, requests } from "../support/host.js";
import { type Clock, RealClock } from "./clock.js";
import { Loop, type LoopFace } from "./loop.js";
import type { Scope } from "../scopes/scope.js";
import { services } from "./services.js";

export const scopeStorage = new AsyncLocalStorage<Scope | undefined>();

export function createLoop(clock: Clock = new RealClock()): Loop {
  return prepare(new Loop(clock));
}

function prepare(loop: Loop): Loop {
  services.prepare(loop);
  return loop;
}

let fallback: Loop | undefined;

/** The loop of code that runs outside every other. If the program stops or closes it, a new one follows. */
export function defaultLoop(): Loop {
  if (requests !== undefined) fallback = requests.recall() as Loop | undefined;
  if (fallback?.driver !== "default") {
    fallback = new Loop(new RealClock());
    fallback.driver = "default";
    requests?.remember(fallback);
    prepare(fallback);
  }
  return fallback;
}

export function isDefaultLoop(loop: Loop): boolean {
  return loop.driver === "default";
}

export function currentScope(): Scope {
  let scope = scopeStorage.getStore();
  while (scope !== undefined && scope.state === "ended") scope = scope.parent;
  return scope ?? defaultLoop().root;
}

/** The loop on which new tasks and resources start. */
export function currentLoop(): Loop {
  const loop = currentScope().loop;
  return loop.closed ? defaultLoop() : loop;
}

let chosen: Loop | undefined;

export function chooseLoop(loop: Loop | undefined): void {
  chosen = loop;
}

/** The loop that `setEventLoop` has put in place of the default loop, if that is the current one. */
export function chosenLoop(): Loop | undefined {
  return chosen !== undefined && isDefaultLoop(currentLoop()) ? chosen : undefined;
}

/** The loop on which new futures start. Outside a task they can be made for a loop that runs later. */
export function loopForFutures(): Loop {
  const loop = chosenLoop();
  return loop?.closed === false && currentScope().parent === undefined ? loop : currentLoop();
}

export function faceOf(loop: Loop): LoopFace {
  return (loop.face ??= services.createFace(loop));
}
