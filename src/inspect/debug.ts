import { checkDuration } from "../core/support/arguments.js";
import { currentScope, isDefaultLoop } from "../core/scheduling/current.js";
import { isFuture, type ReadonlyFuture } from "../core/futures/future.js";
import { Handle } from "../core/scheduling/handle.js";
import { offExit, onExit, warn } from "../core/support/host.js";
import { scopeAround } from "../core/scopes/members.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Observer } from "../core/scheduling/observer.js";
import type { Resource } from "../core/scheduling/resource.js";
import type { Scope, ScopeWait } from "../core/scopes/scope.js";
import { currentTask, Task } from "../core/futures/task.js";
import { type Entry, Timer } from "../core/scheduling/timers.js";
import { Wait } from "../core/waits/wait.js";
import { heldIn } from "../sync/permit.js";
import { noteAwaitSites, siteOfWait } from "./await-sites.js";
import { at, captureSite, placeOf } from "./frames.js";
import { observe } from "./observers.js";
import { cancelledBy, cancellers, placeOfWait, sites } from "./records.js";
import { timeSpans } from "./spans.js";
import { nameOf } from "./tree.js";

/** The waits in and under `scope` that neither a wake-up nor a cancel has reached. */
function parkedWaits(scope: Scope): Wait[] {
  const waits: Wait[] = [];
  for (let member = scope.first; member !== undefined; member = scope.following(member)) {
    if (member instanceof Wait && member.state === "parked" && member.cancel === undefined)
      waits.push(member);
  }
  return waits;
}

const RELEASERS = ["release", "close", "destroy", Symbol.dispose, Symbol.asyncDispose];

class Debugger implements Partial<Observer> {
  readonly #loop: Loop;
  /** The futures that each scope was awaiting when it was cancelled. They took the cancel over. */
  readonly #heirs = new WeakMap<Scope, ReadonlyFuture<unknown>[]>();

  constructor(loop: Loop) {
    this.#loop = loop;
  }

  scopeOpened(scope: Scope): void {
    sites.set(scope, captureSite());
  }

  waitBegan(wait: ScopeWait): void {
    sites.set(wait, siteOfWait(wait));
  }

  opened(resource: Resource): void {
    const here = captureSite();
    // A connection is made some steps after the program's call, which its scope remembers.
    sites.set(resource, placeOf(here) === undefined ? (sites.get(currentScope()) ?? here) : here);
  }

  cancelled(scope: Scope, error: Error): void {
    const site = captureSite();
    // Without a frame of the program's, the current task is only whichever last woke the loop.
    const byProgram = placeOf(site) !== undefined;
    const who = byProgram
      ? (currentTask()?.describe() ?? "code in no task")
      : `the library (${error.message})`;
    cancellers.set(scope, { who, site });
    this.#heirs.set(
      scope,
      parkedWaits(scope)
        .map(({ data }) => data)
        .filter(isFuture),
    );
  }

  ending(scope: Scope, returned: boolean): void {
    const name = nameOf(scope);
    const refusedBelow = this.#heirs.get(scope)?.some(({ state }) => state === "fulfilled");
    if (returned && scope.cancels > 0 && scope.pending === undefined && !refusedBelow) {
      warn(
        "ASYNCIO_CANCEL_SWALLOWED",
        `A cancel by ${cancelledBy(scope)} was swallowed: ${name} returned normally.\n` +
          "Call rethrowIfCancelled(error) first in each catch block, or task.uncancel() if that was meant.",
      );
    }
    if (!(scope.owner instanceof Task)) return;
    for (const member of parkedWaits(scope)) {
      warn(
        "ASYNCIO_WAIT_LEFT",
        `The wait for ${member.kind.describe(member.data)}${at(placeOfWait(member))} was left unfinished when ${name} ended.\n` +
          "If it lost a Promise.race, use race() or waitFor(), which cancel it. Otherwise await it, or make it a task.",
      );
    }
  }

  leavingBehind(body: Scope): void {
    for (let scope = body.parent; scope !== undefined; scope = scopeAround(scope)) {
      const lock = heldIn.get(scope);
      if (lock === undefined) continue;
      return warn(
        "ASYNCIO_LEFT_UNDER_LOCK",
        `The body of ${nameOf(body)}${at(placeOf(sites.get(body)))} is left behind inside hold(), so it will run on after the ${lock.constructor.name} is released.\n` +
          "Pass { grace: Infinity } to the timeout, or put the timeout around hold().",
      );
    }
  }

  dropped(by: string, value: unknown): void {
    if (typeof value !== "object" || value === null) return;
    const method = RELEASERS.find((name) => typeof Reflect.get(value, name) === "function");
    if (method === undefined) return;
    warn(
      "ASYNCIO_VALUE_DROPPED",
      `No caller will get the ${value.constructor?.name ?? "object"} that came to ${by}, so nothing will call its ${typeof method === "string" ? method : "dispose"} method.\n` +
        "Pass the option { discard } to the interruptible(), timeout(), waitFor() or race() that waits for it.",
    );
  }

  closingResources(): void {
    for (const resource of this.#loop.resources) {
      if (resource.advice === undefined) continue;
      const place = placeOf(sites.get(resource));
      const opened = place === undefined ? "" : `, opened at ${place}`;
      warn(
        "ASYNCIO_NEVER_CLOSED",
        `Nothing closed ${resource.describe()}${opened}.\n${resource.advice}`,
      );
    }
  }

  ran(task: Task | undefined, ms: number, entry: Entry | undefined): void {
    if (ms <= this.#loop.slowTurn) return;
    const callback: unknown = entry instanceof Timer ? entry.data : entry;
    const who =
      task?.describe() ?? (callback instanceof Handle ? `callback ${callback.name}` : "a callback");
    const place = entry instanceof Wait ? placeOfWait(entry) : undefined;
    const created = task && placeOf(sites.get(task.scope));
    const where =
      place !== undefined
        ? `, after its wait at ${place}`
        : created === undefined
          ? ""
          : ` (created at ${created})`;
    warn(
      "ASYNCIO_SLOW_TURN",
      `The loop was blocked for ${Math.round(ms)} ms by ${who}${where}.\n` +
        "Move the work to toThread(), or break it up with await sleep(0).",
    );
  }
}

const stoppers = new WeakMap<Loop, () => void>();

export function setDebug(loop: Loop, on: boolean): void {
  loop.debug = on;
  if (on === stoppers.has(loop)) return;
  stoppers.get(loop)?.();
  stoppers.delete(loop);
  if (!on) return;
  noteAwaitSites();
  const observer = new Debugger(loop);
  const stopObserving = observe(loop, observer);
  const stopTiming = timeSpans(loop, (task, start, end, entry) =>
    observer.ran(task, end - start, entry),
  );
  // Warnings are emitted on a later tick, which an exiting process no longer has.
  const atExit = (): void => (offExit("beforeExit", atExit), observer.closingResources());
  if (isDefaultLoop(loop)) onExit("beforeExit", atExit);
  stoppers.set(loop, () => {
    stopTiming();
    stopObserving();
    offExit("beforeExit", atExit);
  });
}

export function setSlowTurn(loop: Loop, ms: number): void {
  checkDuration("loop.slowCallbackDuration", ms);
  loop.slowTurn = ms;
}
