import { checkFunction } from "../core/support/arguments.js";
import { faceOf } from "../core/scheduling/current.js";
import type { Loop, LoopFace } from "../core/scheduling/loop.js";
import { type Failure, printFailure } from "../core/scheduling/reports.js";

/** What an exception handler is told. */
export interface ExceptionContext extends Failure {
  [detail: string]: unknown;
}

export type ExceptionHandler = (loop: LoopFace, context: ExceptionContext) => unknown;

const handlers = new WeakMap<Loop, ExceptionHandler | null>();

export function setExceptionHandler(loop: Loop, handler: ExceptionHandler | null): void {
  if (handler !== null) checkFunction("setExceptionHandler(): handler", handler);
  handlers.set(loop, handler);
  loop.reports.handler = handler
    ? (failure) => handler(faceOf(loop), { ...failure })
    : printFailure;
}

export function getExceptionHandler(loop: Loop): ExceptionHandler | null {
  return handlers.get(loop) ?? null;
}
