// The AbortSignals that a scope has given out, and their life after it.
import type { CancelledError } from "../support/errors.js";
import type { AddedPoint } from "../cancels/added.js";
import { askerOf } from "../cancels/asker.js";
import { HAS_PROCESS, shareSignal } from "../support/host.js";
import { hasListener } from "./listeners.js";
import { shelteredBy, shelters } from "../scopes/members.js";
import type { Scope, ScopeSignals, ScopeWait } from "../scopes/scope.js";

/**
 * How many inherited signals a scope keeps alive for the sake of their listeners. Some clients
 * keep no other hold on a signal that they need, and others never remove a listener.
 */
const MOST_KEPT = 128;

/**
 * An abort lives as long as its signal does, by this key. A WeakMap would grow by megabytes between
 * two full collections, and V8 does not shrink its table when the keys die.
 */
const ABORT = Symbol("abort");

/** A signal, with the means to abort it. */
export class Abort {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  /** Delivered before this signal was made, so it must not abort it. */
  after: CancelledError | undefined;
  /** Set if the program did not ask for the signal. */
  point: AddedPoint | undefined;

  constructor() {
    Object.defineProperty(this.signal, ABORT, { value: this });
    // Only Node can list the listeners of a signal that was not prepared for it.
    if (!HAS_PROCESS) shareSignal(this.signal);
  }

  /** Whether an abort now would be heard. */
  get listening(): boolean {
    return hasListener(this.signal);
  }

  /** Aborts the signal. Returns whether that was heard. */
  fire(reason: unknown): boolean {
    if (this.signal.aborted) return false;
    const heard = this.listening;
    this.#controller.abort(reason);
    return heard;
  }
}

/** The abort behind a signal that the library made. */
export function abortOf(signal: AbortSignal): Abort | undefined {
  return Reflect.get(signal, ABORT) as Abort | undefined;
}

/** A scope's weak hold on an abort. */
export class Hold extends WeakRef<Abort> {
  among: Set<Hold> | undefined;

  constructor(abort: Abort) {
    super(abort);
    collected.register(abort, this, this);
  }

  release(): void {
    this.among?.delete(this);
    collected.unregister(this);
  }
}

const collected = new FinalizationRegistry<Hold>((hold) => hold.among?.delete(hold));

export class Signals implements ScopeSignals {
  readonly #scope: Scope;
  /** What `currentSignal` gives, until a cancel uses it up. */
  #own: Abort | undefined;
  #holds = new Set<Hold>();
  #kept: Abort[] = [];
  /** A cancel whose abort is held back by an `uninterruptible`. */
  #owed: CancelledError | undefined;

  private constructor(scope: Scope) {
    this.#scope = scope;
  }

  static of(scope: Scope): Signals {
    return (scope.signals ??= new Signals(scope)) as Signals;
  }

  current(): Abort {
    const pending = this.#scope.pendingCancel();
    if (pending === undefined) {
      // A signal taken after the cancel was delivered is for cleanup, so it cannot be the old one.
      this.flush();
      if (this.#owed !== undefined && this.#own?.after !== this.#owed) this.#retireOwn();
      this.#own ??= new Abort();
      this.#own.after = this.#owed;
      return this.#own;
    }
    const spent = new Abort();
    spent.fire(pending);
    this.#scope.noteAbort(pending, false);
    return spent;
  }

  /** Lets a cancel of the scope fire `abort`, for as long as something else holds its signal. */
  add(abort: Abort): Hold {
    const hold = new Hold(abort);
    this.#take(hold);
    return hold;
  }

  #take(hold: Hold): void {
    hold.among = this.#holds.add(hold);
  }

  /** Stops giving out the present signal, which stays good for those who have it. */
  #retireOwn(): void {
    if (this.#own === undefined) return;
    this.add(this.#own);
    if (this.#own.listening) this.#kept.push(this.#own);
    this.#own = undefined;
  }

  abort(error: CancelledError): void {
    this.#owed = error;
    this.flush();
  }

  abortAdded(error: CancelledError): void {
    const due = [...this.#holds].filter((hold) => hold.deref()?.point?.due(this.#scope));
    if (due.length > 0)
      this.#fireAll(
        error,
        due.map((hold) => (hold.release(), hold.deref())),
      );
  }

  /** Makes the abort that is owed, unless an `uninterruptible` may still be using the signals. */
  flush(): void {
    const scope = this.#scope;
    if (this.#owed === undefined) return;
    for (
      let at = shelters.count > 0 ? scope.first : undefined;
      at !== undefined;
      at = scope.following(at)
    ) {
      // One that began after the cancel was delivered is cleanup, which has signals of its own.
      if (shelteredBy(at) !== undefined && (at as ScopeWait).cancel !== undefined) return;
    }
    this.#fire(this.#owed);
  }

  #fire(error: CancelledError): void {
    const spared = (abort: Abort | undefined): boolean =>
      abort?.after === error || (abort?.point !== undefined && !abort.point.due(this.#scope));
    const holds = [...this.#holds].filter((hold) => !spared(hold.deref()));
    const aborts = holds.map((hold) => hold.deref());
    for (const hold of holds) hold.release();
    if (!spared(this.#own)) {
      aborts.unshift(this.#own);
      this.#own = undefined;
    }
    this.#owed = undefined;
    this.#kept = this.#kept.filter(spared);
    this.#fireAll(error, aborts);
  }

  #fireAll(error: CancelledError, aborts: (Abort | undefined)[]): void {
    this.#scope.noteAbort(error, false);
    for (const abort of aborts) {
      if (abort?.fire(error) !== true) continue;
      this.#scope.noteAbort(error, true);
      askerOf(error).heard = true;
    }
  }

  dropAbort(): void {
    this.#owed = undefined;
  }

  passTo(around: Scope): void {
    const scope = this.#scope;
    let heir = around;
    while (heir.state === "ended" && heir.parent !== undefined) heir = heir.parent;
    const inherited = scope.outerCancels > 0 && heir.parent !== undefined;
    if (this.#owed !== undefined && !inherited) this.#fire(this.#owed);
    scope.signals = undefined;
    if (heir.parent === undefined) return;
    const next = Signals.of(heir);
    const forCleanup = this.#owed === undefined && heir.pendingCancel() === undefined;
    this.#retireOwn();
    for (const hold of this.#holds) {
      next.#take(hold);
      const abort = forCleanup && next.#owed !== undefined ? hold.deref() : undefined;
      if (abort !== undefined) abort.after = next.#owed;
    }
    next.#kept.push(...this.#kept);
    next.#kept.splice(0, next.#kept.length - MOST_KEPT);
    next.abortSoon(this.#owed ?? heir.pendingCancel());
  }

  /** The running code first gets its chance to return, with what it has made still whole. */
  abortSoon(error: CancelledError | undefined): void {
    this.#owed ??= error;
    if (this.#owed !== undefined) this.#scope.loop.afterTurn({ run: () => (this.flush(), true) });
  }
}

/** An `uninterruptible` is no longer under `innermost`, so the aborts that it held back are due. */
export function resumeAborts(innermost: Scope | undefined): void {
  for (let scope = innermost; scope !== undefined; scope = scope.parent) {
    (scope.signals as Signals | undefined)?.abortSoon(undefined);
  }
}
