import { cancelOnAbort } from "../core/aborts/cancel-on-abort.js";
import {
  checkFunction,
  checkLimit,
  checkOptions,
  checkSignal,
  needsFunction,
} from "../core/support/arguments.js";
import { isCoroutine } from "../core/futures/coroutine.js";
import { CancelledError, cancelledError, InvalidStateError } from "../core/support/errors.js";
import { ExceptionGroup, showFirst } from "../core/support/exception-group.js";
import { Future, type ReadonlyFuture, type Watcher } from "../core/futures/future.js";
import { join } from "../core/waits/join.js";
import { later } from "../core/futures/later.js";
import { AsyncResource, PRINT } from "../core/support/host.js";
import { completeScope, openScope } from "../core/scopes/operation.js";
import type { Scope } from "../core/scopes/scope.js";
import { spawn, type Startable, type Task, type TaskOptions } from "../core/futures/task.js";
import { checkpoint, permanentAround, Wait, type WaitKind } from "../core/waits/wait.js";
import { isFromOutside } from "../core/cancels/added.js";
import { isSpared } from "../core/cancels/asker.js";
import { currentScope } from "../core/scheduling/current.js";
import { GroupLimit } from "./group-limit.js";

export interface TaskGroupOptions {
  /** Cancels the body and the children when aborted. The group then throws `CancelledError`. */
  signal?: AbortSignal | undefined;
  /** The most children that run at once. The rest wait their turn, in the order made. */
  limit?: number | undefined;
  /**
   * Is given each child's failure at once, and the other children go on. The group waits for it,
   * and fails if it throws. The body's own failure does not come here.
   */
  onError?: ((error: unknown, task: Task) => unknown) | undefined;
}

/** What a group with `onError` needs. */
interface Supervision {
  readonly onError: NonNullable<TaskGroupOptions["onError"]>;
  /** The async context of the group's caller. */
  readonly context: AsyncResource;
  /** Each running call of `onError`, and the child that it is about. */
  readonly calls: Map<Task, Task>;
}

const OPTIONS = ["signal", "limit", "onError"];

const CHILDREN: WaitKind<undefined, Set<Task>> = {
  describe: ({ size }) => `its group's ${size === 1 ? "last task" : `${size} tasks`}`,
  blocker: (children) => children,
  take: () => undefined,
  cleanup: true,
};

/** The handle that `taskGroup` gives to its body. */
export class TaskGroup {
  /** @internal */
  readonly scope: Scope = openScope(this);
  readonly #children = new Set<Task>();
  /** Their errors are retrieved only at the end, so that a group which never ends still reports them. */
  readonly #failed: Task[] = [];
  readonly #onChildDone: Watcher;
  readonly #limit: GroupLimit | undefined;
  readonly #supervision: Supervision | undefined;
  /** Children whose failure belongs to the caller of `start`. */
  readonly #starting = new Set<ReadonlyFuture<unknown>>();
  #exit: Wait | undefined;
  /** Set once the children have been cancelled. */
  #stopping = false;
  #childrenCancel: CancelledError | undefined;
  /** They were cancelled while the body was running, or in a foreign promise. */
  #stoppedEarly = false;
  /** Only a cancel from outside has stopped them, which the body has not had yet. */
  #stalled = false;
  #aborted: CancelledError | undefined;

  /** @internal */
  constructor(limit = Infinity, onError?: TaskGroupOptions["onError"]) {
    const { loop } = this.scope;
    if (limit !== Infinity) this.#limit = new GroupLimit(limit, this.scope);
    if (onError === undefined) {
      this.#onChildDone = later(loop, (child) => this.#childDone(child as Task));
      return;
    }
    const context = new AsyncResource("asyncio.TaskGroup");
    this.#supervision = { onError, context, calls: new Map() };
    // Unlike `later`, this tells the loop when the program's code may have run.
    this.#onChildDone = {
      futureDone: (child) =>
        loop.schedule({ run: () => (this.#childDone(child as Task), child.state === "failed") }),
    };
  }

  /**
   * Starts a child task, on a later turn unless `eager`. If the group is at its `limit`, the task
   * waits its turn before it calls `work`.
   * @throws {InvalidStateError} The group is stopping or has ended.
   */
  createTask<T>(work: Startable<T>, options?: TaskOptions): Task<T> {
    this.#reopenIfWithdrawn();
    // A body that has not had its cancel yet cannot know, so its new child is simply cancelled too.
    const unaware = this.#stoppedEarly && this.scope.pendingCancel() !== undefined;
    if ((this.#stopping && !unaware) || this.scope.state === "ended") {
      if (isCoroutine(work)) work.close();
      const state = this.scope.state === "ended" ? "has ended" : "is stopping";
      throw new InvalidStateError(`createTask() cannot add to a task group that ${state}.`);
    }
    const { scope } = this;
    if (unaware) options = { ...options, eager: false };
    const task = this.#limit?.spawn(work, options) ?? spawn(scope.loop, work, options, scope);
    this.#children.add(task);
    task.watch(this.#onChildDone);
    // An eager child has run already, and may have stopped the group.
    if (this.#stopping) task.cancel();
    return task;
  }

  /**
   * Waits until the group is below its `limit`, so that a producer makes tasks no faster than they
   * end. It reserves nothing: call `createTask` straight after it.
   *
   * If cancelled, the next producer gets the room.
   * @example
   * for await (const job of jobs) { await group.waitForRoom(); group.createTask(() => handle(job)); }
   */
  waitForRoom(): Promise<void> {
    const scope = currentScope();
    return this.#limit?.waitForRoom(scope) ?? checkpoint(scope, undefined);
  }

  /**
   * Starts a child, and waits until it calls `started`. Until then a failure is thrown here, and
   * does not stop the group.
   *
   * If cancelled, cancels that child alone and waits for its end.
   * @example
   * const port = await group.start<number>(async (started) => { started(await bind()); await serve(); });
   */
  start<V = void>(fn: (started: (value: V) => void) => unknown, options?: TaskOptions): Promise<V> {
    if (typeof fn !== "function") throw needsFunction("group.start", fn);
    const ready = new Startup<V>(this.scope.loop);
    const task = this.createTask(() => fn((value) => this.#started(ready, value)), options);
    ready.task = task;
    if (!ready.done) this.#starting.add(task);
    task.watch(ready);
    return join(ready);
  }

  #started<V>(ready: Startup<V>, value: V): void {
    if (ready.state === "fulfilled") throw new InvalidStateError("started() was called twice.");
    // A child that has been cancelled is on its way out, and `start` waits for that instead.
    if (ready.task !== undefined && ready.task.cancelling > 0) return;
    if (ready.settle("fulfilled", value)) this.#starting.delete(ready.task!);
  }

  /** Cancels the body and the children. Unless one fails, the group then exits normally. */
  cancel(): void {
    this.#stopEarly(cancelledError("The task group was cancelled"));
  }

  /** A body that never had the cancel goes on, as when a handler ends its response first. */
  #reopenIfWithdrawn(): void {
    if (!this.#stalled || this.scope.outerCancels + this.scope.cancels > 0) return;
    this.#stalled = this.#stopping = this.#stoppedEarly = false;
    this.#childrenCancel = undefined;
  }

  #stopEarly(error: CancelledError): void {
    this.#reopenIfWithdrawn();
    this.#stoppedEarly = true;
    this.#stop(error);
  }

  #stop(error: CancelledError): void {
    if (!this.#canStop(error) || this.scope.state === "ended") return;
    this.#stopChildren(error);
    this.scope.cancel(error);
  }

  #canStop(error: CancelledError): boolean {
    this.#reopenIfWithdrawn();
    return !this.#stopping || (isSpared(this.#childrenCancel) && !isSpared(error));
  }

  #stopChildren(error: CancelledError): void {
    if (!this.#canStop(error)) return;
    this.#stopping = true;
    this.#stalled = false;
    this.#childrenCancel = error;
    for (const child of this.#children) child.cancelWith(error);
  }

  /** @internal The body cannot take a cancel yet, which need not keep the children running. */
  stalled(): void {
    const first = !this.#stopping;
    this.#stoppedEarly = true;
    this.#stopChildren(this.scope.pendingCancel()!);
    this.#stalled ||= first;
  }

  #childDone(child: Task): void {
    this.#children.delete(child);
    if (this.#children.size === 0) this.#exit?.wake();
    const reportedByStart = this.#starting.size > 0 && this.#starting.delete(child);
    const supervision = this.#supervision;
    const handled = supervision?.calls.get(child);
    if (handled !== undefined) supervision!.calls.delete(child);
    if (child.state === "failed" && !reportedByStart) {
      if (supervision !== undefined && handled === undefined) {
        return this.#callOnError(supervision, child);
      }
      this.#failed.push(child);
      this.#stop(cancelledError("Another task in the group failed"));
    }
    this.#limit?.release(handled ?? child);
  }

  /**
   * The call is a child too, and takes over the failed one's place, so slow calls cannot pile up.
   * It is eager, so no cancel can come before it. In a group that is stopping it counts as cleanup.
   */
  #callOnError({ onError, context, calls }: Supervision, child: Task): void {
    const { scope } = this;
    const options = { name: `onError of ${child.name}`, eager: true };
    const call = context.runInAsyncScope(() =>
      spawn(scope.loop, () => onError(child.exception(), child), options, scope),
    );
    calls.set(call, child);
    this.#children.add(call);
    call.watch(this.#onChildDone);
  }

  /** @internal */
  async run<T>(
    body: (group: TaskGroup) => T | PromiseLike<T>,
    signal?: AbortSignal,
  ): Promise<T | undefined> {
    const stopListening =
      signal && cancelOnAbort(signal, (error) => this.#stopEarly((this.#aborted = error)));
    let result: T | undefined;
    let cancel: CancelledError | undefined;
    const bodyErrors: unknown[] = [];
    try {
      if (this.#aborted === undefined) result = await body(this);
    } catch (failure) {
      const error = this.scope.explain(failure);
      if (error instanceof CancelledError) cancel = error;
      else bodyErrors.push(error);
      this.#stopChildren(cancel ?? cancelledError("The task group's body failed"));
    }
    // A permanent cancel lets the wait below finish, and so would never reach the children.
    if (permanentAround(this.scope)) this.#stopChildren((cancel ??= this.scope.pendingCancel()!));
    while (this.#children.size > 0) {
      try {
        this.#exit = new Wait(this.scope, CHILDREN, this.#children);
        await this.#exit.begin();
      } catch (error) {
        this.#stopChildren((cancel = error as CancelledError));
      }
    }
    stopListening?.();
    this.#stopping = true;
    this.#conclude([...this.#failed.map((child) => child.exception()), ...bodyErrors], cancel);
    return result;
  }

  #conclude(errors: unknown[], cancel: CancelledError | undefined): void {
    const { scope } = this;
    if (errors.length > 0) {
      // The failures are thrown in place of any outer cancel, which must then be delivered again.
      for (let outer = scope.parent; outer !== undefined; outer = outer.parent) {
        if (outer.cancels > 0) outer.keepPending(outer.cancelled!.error!);
      }
      if (scope.parent!.pendingCancel() !== undefined) scope.reviewStall();
      const count = errors.length === 1 ? "1 failure" : `${errors.length} failures`;
      throw new ExceptionGroup(errors, `${count} in a task group: ${showFirst(errors)}`);
    }
    if (cancel !== undefined && (scope.cancels === 0 || isFromOutside(scope, cancel))) throw cancel;
    if (this.#aborted !== undefined) throw this.#aborted;
  }

  /** @internal */
  describe(): string {
    return this.#stopping ? "taskGroup, stopping" : "taskGroup";
  }

  /** @internal */
  [PRINT](): string {
    const state = this.scope.state === "ended" ? "ended" : this.#stopping ? "stopping" : "open";
    return `<TaskGroup ${state} tasks=${this.#children.size} errors=${this.#failed.length}>`;
  }
}

/** Done when a child calls `started`, or ends without doing so. */
class Startup<V> extends Future<V> {
  task: Task | undefined;

  override cancelWith(error: CancelledError): boolean {
    return !this.done && this.task!.cancelWith(error);
  }

  futureDone(task: ReadonlyFuture<unknown>): void {
    if (this.done) return;
    if (task.state !== "fulfilled") {
      this.copyOutcome(task);
    } else if (this.task!.cancelling > 0) {
      this.settle("cancelled", cancelledError());
    } else {
      this.settle(
        "failed",
        new InvalidStateError(`${task.describe()} ended without calling started().`),
      );
    }
  }

  override describe(): string {
    return `${this.task?.describe()} to call started()`;
  }
}

/**
 * Runs `body` now, and waits for it and for every task that it starts through `group`. The first
 * failure cancels the rest, unless `onError` takes it. Gives the body's value, or `undefined` if
 * `group.cancel()` stopped it.
 *
 * If cancelled, cancels the children and waits for them.
 * @throws {ExceptionGroup} All the failures, of the children and of the body.
 * @example
 * await taskGroup((group) => {
 *   for (const url of urls) group.createTask(() => download(url));
 * });
 */
export function taskGroup<T>(
  body: (group: TaskGroup) => T | PromiseLike<T>,
  options?: TaskGroupOptions,
): Promise<T | undefined> {
  if (typeof body !== "function") throw needsFunction("taskGroup", body);
  checkOptions("taskGroup()", options, OPTIONS);
  if (options?.signal !== undefined) checkSignal("taskGroup(): signal", options.signal);
  if (options?.limit !== undefined) checkLimit("taskGroup(): limit", options.limit, 1);
  if (options?.onError !== undefined) checkFunction("taskGroup(): onError", options.onError);
  const group = new TaskGroup(options?.limit, options?.onError);
  return completeScope(group.scope, () => group.run(body, options?.signal));
}
