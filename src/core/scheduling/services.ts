// All that the core needs from the layers above it. `loop/services.ts` and `loop/event-loop.ts` provide it.
import { InvalidStateError } from "../support/errors.js";
import type { Loop, LoopFace } from "./loop.js";

/** One call in a stack. */
export interface StackFrame {
  /** Empty for an anonymous function. */
  function: string;
  file: string;
  line: number;
  column: number;
}

export interface StackOptions {
  /** The most frames: the newest of a waiting task, the oldest of a failed one. */
  limit?: number | undefined;
}

export interface PrintStackOptions extends StackOptions {
  /** The default is standard error. */
  file?: { write(text: string): unknown } | undefined;
}

export interface Services {
  createFace(loop: Loop): LoopFace;
  /** Sets up the warnings and the inspection of a new loop. */
  prepare(loop: Loop): void;
  /** `task` is a Task, which is defined on top of this file. */
  getStack(task: object, options?: StackOptions): StackFrame[];
  printStack(task: object, options?: PrintStackOptions): void;
}

export const services = {
  // A bundler drops the EventLoop, with its sockets and pools, from a program that never asks for it.
  createFace(): LoopFace {
    throw new InvalidStateError(
      "This bundle was built without the EventLoop class. Call getRunningLoop() somewhere to keep it.",
    );
  },
} as Partial<Services> as Services;

export function provide(some: Partial<Services>): void {
  Object.assign(services, some);
}
