import { show } from "../core/arguments.js";
import type { Failure } from "../core/reports.js";
import type { Loop } from "../core/scope.js";
import { runOnVirtual, virtualLoop } from "./run-virtual.js";

/** Why a run of a program went wrong. */
export interface Problem {
  readonly summary: string;
  readonly cause?: unknown;
}

function problemFrom(cause: unknown): Problem {
  return { summary: show(cause), cause };
}

/** Runs `main` once under virtual time. A deadlock, or a report to the exception handler, is a problem too. */
export async function trial(
  main: () => unknown,
  prepare: (loop: Loop) => void,
): Promise<Problem | undefined> {
  const loop = virtualLoop(0);
  let reported: Failure | undefined;
  loop.reports.handler = (failure) => (reported ??= failure);
  prepare(loop);
  try {
    await runOnVirtual(loop, main, {});
  } catch (error) {
    return problemFrom(error);
  }
  if (reported === undefined) return undefined;
  const detail = "exception" in reported ? `: ${show(reported.exception)}` : "";
  return { summary: `${reported.message}${detail}`, cause: reported.exception };
}
