import { badArgument, checkDuration } from "../../core/support/arguments.js";
import { DeadlockError, InvalidStateError, TimeoutError } from "../../core/support/errors.js";
import type { Future } from "../../core/futures/future.js";
import { realNow, RUNTIME } from "../../core/support/host.js";
import { isSlight } from "../bytes.js";
import { OutsideFuture } from "../executor.js";
import { callerEnded, type ExposedHandle, isOwnChannel } from "../expose.js";
import {
  broadcast,
  type CallReply,
  type CallRequest,
  type Mailbox,
  nextMessage,
  sharedCounter,
  uniqueName,
  type Channel,
  listen,
} from "../messages.js";
import { failure, settleWith, uncloneable } from "../wire.js";
import { checkCancelled } from "./current-job.js";

/** How this thread reaches the owners of exposed functions. A worker process sets its own `send`. */
export const post = {
  mailbox: undefined as Mailbox | undefined,
  send: (to: string, request: CallRequest): void => broadcast(to, request),
};

/** A blocked caller looks for its own job's cancel this often, in milliseconds. */
const LOOK_UP = 20;

const pending = new Map<number, Call<unknown>>();
let replies: Channel | undefined;
let requests = 0;

export function mailbox(): Mailbox {
  return (post.mailbox ??= { name: uniqueName(), bell: sharedCounter() });
}

function receive([id, outcome]: CallReply): void {
  const call = pending.get(id);
  if (call === undefined) return;
  pending.delete(id);
  if (pending.size === 0) replies!.unref();
  settleWith(call, outcome ?? failure(uncloneable("reply", "It is nested too deeply.")));
}

/** A task on another thread's loop. Cancelling this cancels that, and this is done when that is. */
export interface ThreadsafeFuture<T> extends Future<T> {
  /**
   * Blocks this thread until the task is done, and gives its result. If this thread's job is
   * cancelled meanwhile, cancels the task and throws.
   * @throws {TimeoutError} `ms` passed first. The task goes on.
   */
  result(ms?: number): T;
}

class Call<T> extends OutsideFuture<T> {
  readonly #channel: string;
  readonly #id: number;

  constructor(channel: string, id: number) {
    super();
    this.#channel = channel;
    this.#id = id;
  }

  requestStop(): void {
    post.send(this.#channel, { id: this.#id, from: mailbox().name, action: "cancel" });
  }

  override result(ms = Infinity): T {
    checkDuration("result(): ms", ms);
    if (!this.done && isOwnChannel(this.#channel)) {
      throw new DeadlockError(
        "result() would block the very thread that must run the task. Await it instead.",
      );
    }
    if (!this.done && RUNTIME !== "Node") {
      throw new InvalidStateError(`result() cannot block on ${RUNTIME}. Await the Future instead.`);
    }
    for (const end = realNow() + ms; !this.done;) {
      const rung = Atomics.load(mailbox().bell, 0);
      const letter = nextMessage(replies!);
      if (letter !== undefined) receive(letter as CallReply);
      else this.#block(rung, end - realNow(), ms);
    }
    return super.result();
  }

  #block(rung: number, left: number, ms: number): void {
    try {
      checkCancelled();
    } catch (cancel) {
      this.cancel();
      throw cancel;
    }
    if (left <= 0) throw new TimeoutError(`Timed out after ${ms} ms`).runningOn();
    Atomics.wait(mailbox().bell, 0, rung, Math.min(left, LOOK_UP));
  }

  override describe(): string {
    return "a task on another thread's loop";
  }
}

function checkHandle(call: string, handle: ExposedHandle<never>): void {
  if (typeof handle?.channel !== "string")
    throw badArgument(`${call}(): handle`, "one from loop.expose()", handle);
}

function sendCall(to: string, request: CallRequest): void {
  try {
    post.send(to, request);
  } catch (error) {
    throw uncloneable("call", error);
  }
}

/** Has the owner's loop call the exposed function soon, in no task. Its result is dropped. */
export function callSoonThreadsafe<A extends unknown[]>(
  handle: ExposedHandle<(...args: A) => unknown>,
  ...args: A
): void {
  checkHandle("callSoonThreadsafe", handle as ExposedHandle<never>);
  sendCall(handle.channel, { id: 0, from: "", action: "soon", exposed: handle.id, args });
}

/**
 * Starts the exposed function as a task on its owner's loop.
 *
 * @example
 * const row = runCoroutineThreadsafe(lookUp, key).result(1000);
 */
export function runCoroutineThreadsafe<A extends unknown[], R>(
  handle: ExposedHandle<(...args: A) => R>,
  ...args: A
): ThreadsafeFuture<Awaited<R>> {
  checkHandle("runCoroutineThreadsafe", handle as ExposedHandle<never>);
  const { name, bell } = mailbox();
  // A pool does this for its workers, however they end. A plain Worker has only itself.
  if (replies === undefined) process.once("exit", () => pending.size > 0 && callerEnded(name));
  replies ??= listen(name, receive);
  const id = ++requests;
  sendCall(handle.channel, { id, from: name, bell, action: "task", exposed: handle.id, args });
  if (!args.every(isSlight)) post.send(handle.channel, { id, from: name, bell, action: "sent" });
  const call = new Call<Awaited<R>>(handle.channel, id);
  pending.set(id, call);
  replies.ref();
  return call;
}
