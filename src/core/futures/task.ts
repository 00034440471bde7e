import { rejected } from "../waits/yieldable.js";
import { cancelOnAbort } from "../aborts/cancel-on-abort.js";
import {
  badArgument,
  checkFunction,
  checkOptions,
  checkSignal,
  checkString,
  isThenable,
  needsFunction,
} from "../support/arguments.js";
import { monitor, taskCancelled, taskCreated, taskEnded } from "./channels.js";
import { Coroutine } from "./coroutine.js";
import { currentLoop, currentScope, scopeStorage } from "../scheduling/current.js";
import { type Discard, drop } from "../scopes/discard.js";
import { CancelledError, DeadlockError } from "../support/errors.js";
import { AWAIT, type FutureState, ReadonlyFuture, waitOn } from "./future.js";
import { addedPoints, knownAsker } from "../cancels/asker.js";
import { AsyncResource, HAS_ENTER_WITH, PRINT } from "../support/host.js";
import { UNTIL_ENDED } from "../waits/join.js";
import { isPropagatingThrough, propagateCancel } from "../scopes/propagation.js";
import type { Failure } from "../scheduling/reports.js";
import {
  type PrintStackOptions,
  services,
  type StackFrame,
  type StackOptions,
} from "../scheduling/services.js";
import type { Loop, LoopFace } from "../scheduling/loop.js";
import { type Member, Scope } from "../scopes/scope.js";

/** Work that has not started: a function, or a coroutine object. */
export type Startable<T> = (() => T | PromiseLike<T>) | Coroutine<T>;

export interface TaskOptions {
  /** Shown in the task tree and in reports. The default is `Task-1`, `Task-2` and so on. */
  name?: string | undefined;
  /** Run the function now, up to its first `await`, rather than on a later turn. */
  eager?: boolean | undefined;
  /** Cancels the task when aborted. The `CancelledError` has the reason as its `cause`. */
  signal?: AbortSignal | undefined;
}

/** Makes the tasks of a loop. It should return `new Task(work, options)` or a subclass's. */
export type TaskFactory = <T>(loop: LoopFace, work: Startable<T>, options: TaskOptions) => Task<T>;

export const TASK_OPTIONS = ["name", "eager", "signal"];

/** Who takes the value of a task that returns with a cancel pending. */
export const taskDiscards = new WeakMap<Task, Discard>();

let created = 0;
/** The id of the next `new Task`, if it was reserved. */
let nextId: number | undefined;
/** The loop for the next `new Task`, while a factory is being called. */
let factoryLoop: Loop | undefined;
/** The heir of the next `new Task`, which an eager task needs before `spawn` returns. */
let nextHeir: Scope | undefined;

/** A function running beside other tasks, which can be cancelled. Make one with `createTask`. */
export class Task<T = unknown> extends ReadonlyFuture<T> {
  /** @internal */
  readonly id: number = nextId ?? ++created;
  /** @internal An id and not the task, so that a chain of ended tasks is not kept alive. */
  readonly parentId: number | undefined;
  /** @internal */
  readonly scope: Scope;
  /** What it runs. A task that stands for a library call's promise has none. */
  readonly coroutine: Startable<T> | undefined;
  /** @internal The scope that it works for, which takes over its signals along with its result. */
  declare heir: Scope | undefined;
  #name: string | undefined;
  /** The creator's async context, until the task starts. */
  #context: AsyncResource | undefined = undefined;

  constructor(work: Startable<T>, options?: TaskOptions);
  /** @internal */
  constructor(work: Startable<T> | undefined, options: TaskOptions | undefined, loop: Loop);
  constructor(work: Startable<T> | undefined, options?: TaskOptions, loop?: Loop) {
    super(loop ?? factoryLoop ?? currentLoop());
    if (loop === undefined) checkTask(work, options);
    if (nextHeir !== undefined) this.heir = nextHeir;
    factoryLoop = nextHeir = nextId = undefined;
    if (work instanceof Coroutine) work.take();
    this.coroutine = work;
    this.parentId = currentTask()?.id;
    this.scope = new Scope(this.core, this.core.root, this);
    this.core.observer?.scopeOpened(this.scope);
    this.#name = options?.name;
    if (options?.signal !== undefined) cancelBy(options.signal, this);
    if (taskCreated.hasSubscribers) taskCreated.publish({ task: this });
    if (work === undefined) return;
    monitor.current?.began(this.scope);
    this.#context = new AsyncResource("asyncio.Task");
    if (options?.eager === true) this.run();
    else this.core.schedule(this);
  }

  get name(): string {
    return this.#name ?? `Task-${this.id}`;
  }

  set name(name: string) {
    checkString("task.name", name);
    this.#name = name;
  }

  /** How many times it has been cancelled, less the calls of `uncancel`. Timeouts do not count. */
  get cancelling(): number {
    return this.scope.cancels;
  }

  /** Declares that one cancel was refused or withdrawn. Returns how many are left. */
  uncancel(): number {
    this.scope.uncancel();
    return this.scope.cancels;
  }

  /**
   * Cancels the task and waits for its end. Throws its error if it fails instead.
   *
   * If the caller is cancelled meanwhile, it still waits for the task, and then throws its own cancel.
   */
  cancelAndWait(message?: string): Promise<void> {
    if (this === currentTask()) return rejected(awaitsItself(this));
    this.cancel(message);
    return waitOn(this, UNTIL_ENDED);
  }

  /** Where a failed task threw or, in debug mode, where a task waits. The oldest call comes first. */
  getStack(options?: StackOptions): StackFrame[] {
    return services.getStack(this, options);
  }

  /** Prints the stack, with what the task waits for. */
  printStack(options?: PrintStackOptions): void {
    services.printStack(this, options);
  }

  /** @internal */
  override awaited(): Promise<T> {
    if (this.state !== "pending") return super.awaited();
    return this === currentTask() ? rejected(awaitsItself(this)) : waitOn(this, AWAIT);
  }

  /** @internal */
  override cancelWith(error: CancelledError): boolean {
    if (this.state !== "pending" || isPropagatingThrough(this.scope)) return false;
    if (taskCancelled.hasSubscribers) taskCancelled.publish({ task: this });
    propagateCancel(this.scope, error);
    return true;
  }

  /** @internal */
  get started(): boolean {
    return this.#context === undefined;
  }

  /** @internal The first turn. */
  run(): boolean {
    const context = this.#context!;
    this.#context = undefined;
    if (this.scope.pending === undefined) {
      context.runInAsyncScope(start, undefined, this);
      return true;
    }
    if (this.coroutine instanceof Coroutine) this.coroutine.close();
    this.threw(this.scope.pending);
    return false;
  }

  /** @internal */
  returned(value: unknown): void {
    const cancel = this.scope.pending;
    const asker = addedPoints.exist ? knownAsker(this.scope.cancelled?.standing) : undefined;
    if (cancel === undefined && asker?.thrown === true) asker.swallowed = true;
    if (cancel === undefined) return this.end("fulfilled", value);
    drop(this.core, this.describe(), value, taskDiscards.get(this));
    this.end("cancelled", cancel);
  }

  /** @internal */
  threw(failure: unknown): void {
    const error = this.scope.explain(failure);
    this.end(error instanceof CancelledError ? "cancelled" : "failed", error);
  }

  /** @internal */
  end(state: Exclude<FutureState, "pending">, outcome: unknown): void {
    this.core.observer?.ending(this.scope, state === "fulfilled");
    if (this.heir !== undefined) {
      if (this.scope.cancels === 0) this.scope.signals?.passTo(this.heir);
      this.heir = undefined;
    }
    this.scope.end();
    this.settle(state, outcome);
    if (taskEnded.hasSubscribers) taskEnded.publish({ task: this });
  }

  /** @internal */
  override describe(): string {
    return `task ${this.name}`;
  }

  /** @internal */
  override subjects(): Partial<Failure> {
    return { task: this, future: this };
  }

  /** @internal */
  override [PRINT](): string {
    const state = !this.done && this.cancelling > 0 ? "cancelling" : this.describeState();
    return `<Task ${this.name} ${state}>`;
  }
}

function cancelBy(signal: AbortSignal, task: Task): void {
  task.watch({ futureDone: cancelOnAbort(signal, (error) => task.cancelWith(error)) });
}

function awaitsItself(task: Task): Error {
  return new DeadlockError(`${task.describe()} waits for itself, which could never end.`);
}

function start(task: Task): void {
  // The caller restores the context, which makes this half the cost of `scopeStorage.run`.
  if (HAS_ENTER_WITH) scopeStorage.enterWith(task.scope);
  else if (scopeStorage.getStore() !== task.scope) return scopeStorage.run(task.scope, start, task);
  const work = task.coroutine!;
  let result: unknown;
  try {
    result = typeof work === "function" ? work() : work.start();
    if (result instanceof Promise) return void result.then(onReturn, onThrow);
    if (isThenable(result)) {
      const promise = result instanceof ReadonlyFuture ? result.awaited() : Promise.resolve(result);
      return void promise.then(onReturn, onThrow);
    }
  } catch (error) {
    return task.threw(error);
  }
  task.returned(result);
}

// These two run in the context that `start` entered, so all tasks share them and need no closures.

function onReturn(value: unknown): void {
  (scopeStorage.getStore()!.owner as Task).returned(value);
}

function onThrow(error: unknown): void {
  (scopeStorage.getStore()!.owner as Task).threw(error);
}

function checkTask(work: unknown, options: TaskOptions | undefined): void {
  if (typeof work !== "function" && !(work instanceof Coroutine)) {
    throw needsFunction("createTask", work);
  }
  if (options === undefined) return;
  checkOptions("createTask()", options, TASK_OPTIONS);
  if (options.name !== undefined) checkString("createTask(): name", options.name);
  if (options.signal !== undefined) checkSignal("createTask(): signal", options.signal);
}

export function setTaskFactory(loop: Loop, factory: TaskFactory | null): void {
  if (factory !== null) checkFunction("setTaskFactory(): factory", factory);
  loop.taskFactory = factory ?? undefined;
}

/** Starts a task on `loop`, through its task factory if it has one. */
export function spawn<T>(
  loop: Loop,
  work: Startable<T>,
  options?: TaskOptions,
  heir?: Scope,
): Task<T> {
  checkTask(work, options);
  loop.checkOpen("createTask");
  nextHeir = heir;
  if (loop.taskFactory === undefined) return new Task(work, options, loop);
  factoryLoop = loop;
  try {
    return (loop.taskFactory as TaskFactory)(loop.face!, work, options ?? {});
  } finally {
    factoryLoop = nextHeir = undefined;
  }
}

/**
 * Starts `work` as a task, on a later turn. The loop holds the task until it ends.
 *
 * @example
 * const task = createTask(() => download(url), { name: "download" });
 * task.cancel();
 */
export function createTask<T>(work: Startable<T>, options?: TaskOptions): Task<T> {
  return spawn(currentLoop(), work, options);
}

/** Makes a task of a library call that is under way, taking it out of the caller's scope. */
export function adoptAsTask<T>(call: Member, promise: PromiseLike<T>): Task<T> {
  const task = new Task<T>(undefined, undefined, call.parent!.loop);
  monitor.current?.began(task.scope);
  task.scope.adopt(call);
  promise.then(
    // The call has happened, so its value stands even if a cancel came too late to stop it.
    // Only an abort that was heard may have cut it off.
    (value) =>
      knownAsker(task.scope.pending)?.heard === true
        ? task.returned(value)
        : task.end("fulfilled", value),
    (error: unknown) => task.threw(error),
  );
  return task;
}

// A latent task is one that nobody has asked for yet. A scope at the root holds its place, and that
// scope's owner makes it on demand.

export function reserveTaskId(): number {
  return ++created;
}

export function useTaskId(id: number): void {
  nextId = id;
}

/** Whether something must hear of each task as it begins, so that none may be latent. */
export function tasksAreWatched(loop: Loop): boolean {
  return loop.observer !== undefined || taskCreated.hasSubscribers || taskEnded.hasSubscribers;
}

/** Call this before a walk of the loop's root. */
export function makeLatentTasks(loop: Loop): void {
  for (let at = loop.root.first; at !== undefined; at = at.next) {
    if (at instanceof Scope) at = (at.owner?.makeTask?.() as Task | undefined)?.scope ?? at;
  }
}

export function taskOf(scope: Scope): Task | undefined {
  for (let at = scope; ; at = at.owner.standIn.parent!) {
    while (at.parent?.parent !== undefined) at = at.parent;
    if (at.owner instanceof Task) return at.owner;
    if (at.owner?.standIn === undefined) return at.owner?.makeTask?.() as Task | undefined;
  }
}

/** The next scope outwards that `scope` works for. A task from `createTask` works for none. */
export function callerOf({ owner, parent }: Scope): Scope | undefined {
  return owner instanceof Task ? owner.heir : parent;
}

/** The task that is running, or `undefined` outside every task. */
export function currentTask(): Task | undefined {
  return taskOf(currentScope());
}

export function tasksOf(loop: Loop): Task[] {
  const tasks: Task[] = [];
  makeLatentTasks(loop);
  for (let at = loop.root.first; at !== undefined; at = at.next) {
    if (at instanceof Scope && at.owner instanceof Task) tasks.push(at.owner);
  }
  return tasks;
}

/** The tasks of `loop`, or else of the current loop, that are not done, oldest first. */
export function allTasks(loop?: LoopFace | null): Set<Task> {
  if (loop === undefined || loop === null) return new Set(tasksOf(currentLoop()));
  const { core } = loop as { core?: Loop };
  if (core?.face !== loop) throw badArgument("allTasks(): loop", "an EventLoop", loop);
  return new Set(tasksOf(core));
}
