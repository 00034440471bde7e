import { askerOf } from "../core/cancels/asker.js";
import { scopeStorage } from "../core/scheduling/current.js";
import type { Loop } from "../core/scheduling/loop.js";
import { PATIENCE } from "../core/scheduling/overdue.js";
import { Timer } from "../core/scheduling/timers.js";
import { promiseOf } from "../core/scopes/operation.js";
import { Scope, type ScopeOwner } from "../core/scopes/scope.js";
import { isThenable } from "../core/support/arguments.js";
import { CancelledError, cancelledError } from "../core/support/errors.js";
import { AsyncResource, noop } from "../core/support/host.js";
import { interrupterOf, isWebStream, iteratorOfWebStream } from "../core/support/idle-sources.js";
import { forgetCollection, whenCollected } from "./collected.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";

type AnyIterator<T> = Iterator<T> | AsyncIterator<T>;

/** How long a source that has been told to stop gets to do so, in milliseconds, if it is in foreign code. */
const UNWINDING = 50;

/** The loop keeps its scopes, so this one must not keep a reader that has been dropped. */
function scopeOfSource(loop: Loop, name: string): [scope: Scope, end: () => void] {
  const scope = new Scope(loop, loop.root, { describe: () => name });
  return [scope, () => scope.end()];
}

/**
 * Reads an iterable one item ahead. The source's code runs in a scope of its own, so that the cancel of
 * one step does not end it, and closing does.
 */
export class IteratorReader<T> extends Reader<T> implements ScopeOwner {
  readonly #source: Iterable<T> | AsyncIterable<T>;
  readonly #loop: () => Loop;
  readonly #isAsync: boolean;
  /** A read may begin in anyone's context, such as that of a sibling source's producer. */
  readonly #context = new AsyncResource("asyncio-ts source");
  #scope: Scope | undefined;
  #iterator: AnyIterator<T> | undefined;
  #offer: Offer = "nothing";
  #item: T | undefined;
  #reading = false;
  #drop: Drop<T> | undefined;
  /** While it closes: what to call when the source has stopped, or cannot be made to. */
  #closed: Closed | undefined;
  #timer: Timer | undefined;
  #onRead: () => void = noop;

  constructor(source: Iterable<T> | AsyncIterable<T>, loop: () => Loop) {
    super();
    this.#source = source;
    this.#loop = loop;
    this.#isAsync = Symbol.asyncIterator in Object(source) || isWebStream(source);
  }

  poll(): Offer {
    if (this.#offer === "nothing" && !this.#reading) this.#read();
    return this.#offer;
  }

  take(): T {
    const item = this.#item as T;
    this.#item = undefined;
    this.#offer = "nothing";
    return item;
  }

  #open(): AnyIterator<T> {
    const source = this.#source;
    if (isWebStream(source)) return iteratorOfWebStream(source as ReadableStream<T>);
    return this.#isAsync
      ? (source as AsyncIterable<T>)[Symbol.asyncIterator]()
      : (source as Iterable<T>)[Symbol.iterator]();
  }

  /** Calls `step` in the source's scope, which counts as busy until the outcome. */
  #inScope(step: () => unknown): Promise<unknown> {
    const scope = (this.#scope ??= this.#openScope());
    scope.setAwaited(true);
    return this.#context.runInAsyncScope(runIn, undefined, scope, step);
  }

  #openScope(): Scope {
    const [scope, end] = scopeOfSource(this.#loop(), this.describe());
    whenCollected(this, end);
    return scope;
  }

  readonly #next = (): unknown => (this.#iterator ??= this.#open()).next();

  #read(): void {
    let step = this.#next;
    if (!this.#isAsync) {
      try {
        const { done, value } = this.#context.runInAsyncScope(step) as IteratorResult<T>;
        if (done === true || !isThenable(value))
          return this.#set({ done, value } as IteratorResult<T>);
        // As in `for await`, a promise among plain items is awaited.
        step = async () => ({ value: await value });
      } catch (error) {
        return this.#fail(error);
      }
    }
    this.#reading = true;
    this.#inScope(step).then(this.#onStep, this.#onFailure);
  }

  #set(step: IteratorResult<T>): void {
    this.#offer = step.done === true ? "end" : "item";
    if (step.done !== true) this.#item = step.value;
  }

  #fail(error: unknown): void {
    this.#offer = "failure";
    this.error = error;
  }

  readonly #onStep = (step: unknown): void => {
    if (Object(step) === step) this.#set(step as IteratorResult<T>);
    else this.#fail(new TypeError(`The source's next() gave ${String(step)}, and not an object.`));
    this.#settled();
  };

  readonly #onFailure = (error: unknown): void => {
    this.#fail(error);
    this.#settled();
  };

  #settled(): void {
    this.#reading = false;
    if (this.#drop === undefined) {
      this.#scope!.setAwaited(false);
      return this.onChange();
    }
    if (this.#offer === "item") this.#drop(this.take());
    this.#onRead();
  }

  close(drop: Drop<T>, closed: Closed): void {
    const over = this.#offer === "end" || this.#offer === "failure";
    const idle = this.#reading;
    this.#drop = drop;
    this.#closed = closed;
    if (this.#offer === "item") drop(this.take());
    if (over) return this.#end();
    const read = idle && new Promise<void>((resolve) => (this.#onRead = resolve));
    const returned = this.#inScope(() => this.#return(idle));
    void Promise.all([returned, read]).then(
      () => this.#end(this.#failureOfCleanup()),
      (error: unknown) =>
        this.#end(idle || error instanceof CancelledError ? undefined : { error }),
    );
    const scope = this.#scope!;
    scope.owner = this;
    if (idle) scope.cancel(cancelledError("The stream was closed"));
    // A source may swallow that and wait again, or never finish its cleanup.
    this.#leaveIn(PATIENCE);
  }

  /** A generator that is closed in a step cleans up in that step. With other sources, its failure is no news. */
  #failureOfCleanup(): { error: unknown } | undefined {
    if (this.#offer !== "failure" || (this.#source as unknown) !== this.#iterator) return undefined;
    if (Object.prototype.toString.call(this.#source) !== "[object AsyncGenerator]")
      return undefined;
    const error = this.#scope!.explain(this.error);
    return error instanceof CancelledError ? undefined : { error };
  }

  #return(idle: boolean): unknown {
    const source = this.#source;
    const unopened = this.#iterator === undefined;
    const iterator = (this.#iterator ??= this.#open());
    // The iterator of a Node stream does nothing to it before its first step.
    const interrupt =
      idle || unopened ? interrupterOf(source, iterator as AsyncIterator<T>) : undefined;
    if (idle || (source as unknown) !== iterator)
      interrupt?.(cancelledError("The stream was closed"));
    return iterator.return?.();
  }

  /** @internal Its cancel has found no library wait. */
  stalled(): void {
    const error = this.#scope!.cancelled?.error;
    if (this.#closed === undefined || error === undefined) return;
    this.#leaveIn(askerOf(error).heard ? UNWINDING : 0);
  }

  #leaveIn(ms: number): void {
    const { loop } = this.#scope!;
    if (this.#timer !== undefined) loop.cancelTimer(this.#timer);
    const leave = (): boolean => (this.#scope!.detach(), this.#tell(), true);
    this.#timer = new Timer(loop.clock.now() + ms, leave, undefined);
    if (ms === 0) loop.schedule(this.#timer);
    else loop.addTimer(this.#timer);
  }

  #end(failure?: { error: unknown }): void {
    forgetCollection(this);
    this.#scope?.end();
    if (this.#closed !== undefined || failure === undefined) return this.#tell(failure);
    const message = `Closing ${this.describe()} failed, after its stream had stopped waiting for it`;
    this.#scope!.loop.reports.failure({ message, exception: failure.error });
  }

  #tell(failure?: { error: unknown }): void {
    const closed = this.#closed;
    this.#closed = undefined;
    if (this.#timer !== undefined) this.#scope!.loop.cancelTimer(this.#timer);
    closed?.(failure);
  }

  override scopes(): object[] {
    return this.#scope === undefined || this.#scope.state !== "open" ? [] : [this.#scope];
  }

  describe(): string {
    const name: unknown =
      Reflect.get(Object(this.#source), Symbol.toStringTag) ?? this.#source.constructor?.name;
    return typeof name === "string" && name !== "Object"
      ? `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`
      : "an iterator";
  }
}

function runIn(scope: Scope, step: () => unknown): Promise<unknown> {
  return scopeStorage.run(scope, promiseOf, step);
}
