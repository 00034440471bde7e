import { badArgument, isThenable, toArray } from "../core/support/arguments.js";
import { Coroutine } from "../core/futures/coroutine.js";
import { loopForFutures, currentScope } from "../core/scheduling/current.js";
import { type Discard, drop } from "../core/scopes/discard.js";
import { Future, ReadonlyFuture, type Watcher } from "../core/futures/future.js";
import { Finished, originOf } from "../core/waits/origin.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Member, Scope } from "../core/scopes/scope.js";
import { adoptAsTask, spawn, type Startable, Task, taskDiscards } from "../core/futures/task.js";
import type { Wait } from "../core/waits/wait.js";
import { ForeignFuture } from "./foreign-future.js";

/** What combinators take: a function, a coroutine object, a Future or a promise. */
export type Work<T = unknown> = Startable<T> | PromiseLike<T>;

/** The value that a piece of work gives. */
export type ResultOf<W> = W extends () => infer R ? Awaited<R> : Awaited<W>;

export function isStartable(work: unknown): work is Startable<unknown> {
  return typeof work === "function" || work instanceof Coroutine;
}

export function checkWork(what: string, work: unknown): void {
  if (typeof work !== "function" && !isThenable(work)) {
    throw badArgument(what, "a function, a coroutine, a Future or a promise", work);
  }
}

/** The wait or scope behind a promise that came straight from a library call that is under way. */
export function callBehind(promise: object): Member | undefined {
  const origin = originOf(promise);
  if (origin === undefined || origin instanceof Finished) return undefined;
  if (origin instanceof Scope) {
    // All scopes in a request or in a body left behind are detached. Only that body itself has had its outcome.
    const leftBehind = origin.state === "detached" && origin.parent === origin.loop.root;
    return origin.state === "ended" || leftBehind ? undefined : origin;
  }
  return (origin as Wait).state === "done" ? undefined : origin;
}

/** A future made for a promise, kept so that every combinator given that promise shares it. */
const adopted = new WeakMap<object, ReadonlyFuture<unknown>>();

export function adoptedFuture(promise: object): ReadonlyFuture<unknown> | undefined {
  return adopted.get(promise);
}

export function toFuture<T>(loop: Loop, work: Work<T>, heir?: Scope): ReadonlyFuture<T> {
  if (work instanceof ReadonlyFuture) return work as ReadonlyFuture<T>;
  if (isStartable(work)) return spawn(loop, work as Startable<T>, undefined, heir);
  const origin = originOf(work);
  if (origin instanceof Finished && !isThenable(origin.value)) {
    const future = new Future<T>(loop);
    future.setResult(origin.value as T);
    return future;
  }
  let future = adopted.get(work) as ReadonlyFuture<T> | undefined;
  if (future !== undefined) return future;
  const call = callBehind(work);
  if (call === undefined) return new ForeignFuture(loop, work);
  adopted.set(work, (future = adoptAsTask(call, work)));
  return future;
}

/** Like {@link toFuture}, for a combinator that does not show the future to the program. */
export function privateFuture<T>(loop: Loop, work: Work<T>, heir?: Scope): ReadonlyFuture<T> {
  const future = toFuture(loop, work, heir);
  if (future !== work && future instanceof ForeignFuture) future.hidden = true;
  return future;
}

/** For a combinator that ends before its work does, so that work which never ends keeps nothing. */
export function stopWatching(futures: Iterable<ReadonlyFuture<unknown>>, watcher: Watcher): void {
  for (const future of futures) {
    future.unwatch(watcher);
    if (future instanceof ForeignFuture && !future.done) future.abandon();
  }
}

/** Checks every piece of work before any is started. */
export function workList(call: string, works: Iterable<Work>): Work[] {
  const list = toArray(`${call}: works`, works);
  const bad = list.findIndex((work) => typeof work !== "function" && !isThenable(work));
  if (bad >= 0) checkWork(`${call}: works[${bad}]`, list[bad]);
  return list;
}

/** A function is started as often as it is listed. Anything else is one piece of work. */
export function toFutures(loop: Loop, works: Work[]): ReadonlyFuture<unknown>[] {
  const started = new Map<Work, ReadonlyFuture<unknown>>();
  const scope = currentScope();
  return works.map((work) => {
    if (work instanceof ReadonlyFuture) return work;
    const once = typeof work !== "function";
    const future = (once ? started.get(work) : undefined) ?? privateFuture(loop, work, scope);
    if (once) started.set(work, future);
    if (future instanceof Task && !future.done) future.heir ??= scope;
    return future;
  });
}

/** Gives `discard` the value that the work behind `future` comes up with after it is cancelled. */
export function discardLateValue(
  future: ReadonlyFuture<unknown>,
  discard: Discard | undefined,
): void {
  if (discard === undefined) return;
  if (future instanceof Task) taskDiscards.set(future, discard);
  else if (future instanceof ForeignFuture) future.discard = discard;
}

/** Gives up the value of `future`, which had been passed to {@link discardLateValue}. */
export function discardValue(
  future: ReadonlyFuture<unknown>,
  by: string,
  discard: Discard | undefined,
): void {
  if (future.state !== "fulfilled") return;
  if (future instanceof ForeignFuture) future.giveUp(by, discard);
  else drop(future.core, by, future.outcome, discard);
}

/**
 * Gives a Future for any work. A function or coroutine is started as a task.
 *
 * Cancelling the Future truly cancels a promise that came straight from a library call. For any
 * other promise it only stops the waiting.
 */
export function ensureFuture<F extends ReadonlyFuture<unknown>>(work: F): F;
export function ensureFuture<T>(work: Startable<T>): Task<T>;
export function ensureFuture<T>(work: Work<T>): ReadonlyFuture<T>;
export function ensureFuture<T>(work: Work<T>): ReadonlyFuture<T> {
  checkWork("ensureFuture(): work", work);
  return toFuture(loopForFutures(), work);
}
