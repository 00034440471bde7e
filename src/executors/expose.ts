import { AsyncResource } from "node:async_hooks";
import { InvalidStateError } from "../core/support/errors.js";
import { Handle } from "../core/scheduling/handle.js";
import type { Loop } from "../core/scheduling/loop.js";
import { spawn, type Task } from "../core/futures/task.js";
import type { AnyFunction } from "./job.js";
import {
  broadcast,
  type CallRequest,
  type Channel,
  listen,
  nextMessage,
  reply,
  uniqueName,
} from "./messages.js";
import { failure, type Outcome, outcomeOf, sendOutcome, uncloneable } from "./wire.js";

declare const signature: unique symbol;

/** Stands for a function on its owner's loop. It is plain data, to be sent to any worker. */
export interface ExposedHandle<F extends AnyFunction> {
  readonly [signature]?: F;
  /** @internal */
  readonly channel: string;
  /** @internal */
  readonly id: number;
}

/** The owner's copy of the handle, which can also withdraw the function. The end of its `run` does too. */
export interface Exposed<F extends AnyFunction> extends ExposedHandle<F>, Disposable {
  close(): void;
}

const exposures = new Map<number, Exposure>();
/** The tasks that callers are waiting for, by caller and request. */
const calls = new Map<string, Task>();
/** Stays open for good, so that a call of a withdrawn function gets an error and does not hang. */
let inbox: Channel | undefined;
let exposed = 0;

/** Every thread that exposes a function hears here of the callers that have ended. */
const ENDINGS = "asyncio-ts:endings";

function cancelCallsOf(mailbox: string): void {
  receiveCalls();
  for (const [key, task] of calls)
    if (key.startsWith(mailbox) && task.cancelling === 0)
      task.cancel("The calling worker has ended");
}

/** Cancels the tasks that the thread with this mailbox was waiting for, whichever thread runs them. */
export function callerEnded(mailbox: string): void {
  cancelCallsOf(mailbox);
  broadcast(ENDINGS, mailbox);
}

export function isOwnChannel(name: string): boolean {
  return name === inbox?.name;
}

/** Takes in the calls that have arrived, so that the outcome of their job does not overtake them. */
export function receiveCalls(): void {
  if (inbox === undefined) return;
  for (let request; (request = nextMessage(inbox)) !== undefined;) receive(request as CallRequest);
}

export class Exposure {
  readonly channel: string;
  readonly id = ++exposed;
  readonly #loop: Loop;
  readonly #fn: (...args: unknown[]) => unknown;
  readonly #context = new AsyncResource("asyncio.Exposed");

  constructor(loop: Loop, fn: AnyFunction) {
    if (inbox === undefined) listen(ENDINGS, cancelCallsOf);
    inbox ??= listen(uniqueName(), receive);
    this.channel = inbox.name;
    this.#loop = loop;
    this.#fn = fn as (...args: unknown[]) => unknown;
    exposures.set(this.id, this);
    loop.resources.add(this);
  }

  callSoon(args: unknown[]): void {
    this.#context.runInAsyncScope(() =>
      this.#loop.schedule(new Handle(this.#loop, this.#fn, args)),
    );
  }

  startTask(args: unknown[]): Task {
    return this.#context.runInAsyncScope(() => spawn(this.#loop, () => this.#fn(...args)));
  }

  close(): void {
    exposures.delete(this.id);
    this.#loop.resources.delete(this);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  destroy(): void {
    this.close();
  }

  closeGracefully(): PromiseLike<unknown> {
    return Promise.resolve(this.close());
  }

  describe(): string {
    return `the exposed function ${this.#fn.name || "(anonymous)"}`;
  }
}

function receive({ id, from, bell, action, exposed: which, args = [] }: CallRequest): void {
  const key = `${from} ${id}`;
  const exposure = exposures.get(which!);
  const answer = (outcome: Outcome): void =>
    sendOutcome(outcome, (sendable) => reply(from, bell, [id, sendable]));
  if (action === "cancel") {
    calls.get(key)?.cancel("Cancelled from a worker");
  } else if (action === "sent") {
    // If the task has come and gone, the caller has its answer and ignores this one.
    if (!calls.has(key)) answer(failure(uncloneable("call", "It is nested too deeply.")));
  } else if (action === "soon") {
    exposure?.callSoon(args);
  } else if (exposure === undefined) {
    answer(
      failure(
        new InvalidStateError(
          "The function is no longer exposed: it was closed, or its run has ended.",
        ),
      ),
    );
  } else {
    const task = exposure.startTask(args);
    calls.set(key, task);
    task.watch({ futureDone: () => (calls.delete(key), answer(outcomeOf(task))) });
  }
}
