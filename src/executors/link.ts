// A worker of either kind, as a pool sees it.
import { node } from "../core/support/builtins.js";
import { BrokenExecutorError } from "./executor.js";
import type { JobCode } from "./job.js";
import type { Input, Report } from "./messages.js";
import type { Outcome } from "./wire.js";

/** A job's input on its way to a worker. */
export interface Parcel {
  readonly input: Input | Uint8Array;
  /** Which arguments were Buffers. */
  readonly buffers?: number[] | undefined;
  readonly transfers?: ArrayBuffer[] | undefined;
}

export interface Link {
  send(id: number, code: JobCode, parcel: Parcel): void;
  /** Tells the worker, in a way that synchronous code can see. */
  cancel(id: number): void;
  /** Whether the worker keeps this process alive. */
  hold(on: boolean): void;
  /** Asks an idle worker to exit, after its output. */
  retire(): void;
  kill(): void;
}

export interface LinkEvents {
  report(report: Report): void;
  /** `last` is the job's outcome, if it has one in spite of the end. */
  ended(why: BrokenExecutorError, last: Outcome | undefined): void;
}

export type OpenLink = (events: LinkEvents, maxHeapMb: number | undefined) => Link;

/** Threads or processes. */
export interface WorkerKind {
  readonly open: OpenLink;
  /** If the parcel `waits` to be sent, later changes to `input` must not reach it. */
  pack(input: Input, transfers: ArrayBuffer[] | undefined, waits: boolean): Parcel;
  /** Throws if that limit would not hold. */
  checkHeap?(maxHeapMb: number): void;
}

/** The URL of `asyncio-ts/register`, if it is on. It may have been imported with no flag to inherit. */
export function loaderEntry(): string | undefined {
  return node.workerThreads.getEnvironmentData("asyncio-ts/register") as string | undefined;
}

export function broken(what: string, cause?: unknown): BrokenExecutorError {
  return new BrokenExecutorError(
    `The job's worker ${what}`,
    cause === undefined ? undefined : { cause },
  );
}
