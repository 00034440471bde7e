import { checkDuration, checkInteger, show } from "../core/support/arguments.js";
import type { Failure } from "../core/scheduling/reports.js";
import type { Loop } from "../core/scheduling/loop.js";
import { formatTaskTree } from "../inspect/format.js";
import { observe } from "../inspect/observers.js";
import { captureTree } from "../inspect/tree.js";
import { describeFailure, runOnVirtual, virtualLoop } from "./run-virtual.js";
import type { VirtualClock } from "./virtual-clock.js";

export interface TrialOptions {
  /** A run that takes more turns of the loop than this counts as hung. The default is 100,000. */
  maxTurns?: number | undefined;
  /** As for `runVirtual`. With 0, a timeout around a mock that never resolves fires at once. */
  maxRealWait?: number | undefined;
}

export const TRIAL_OPTIONS = ["maxTurns", "maxRealWait"];

export interface Limits {
  readonly maxTurns: number;
  readonly maxRealWait: number;
}

export function limitsOf(call: string, options: TrialOptions): Limits {
  const { maxTurns = 100_000, maxRealWait = Infinity } = options;
  checkDuration(`${call}: maxRealWait`, maxRealWait);
  checkInteger(`${call}: maxTurns`, maxTurns, 1);
  return { maxTurns, maxRealWait };
}

/** Why a run of a program went wrong. */
export interface Problem {
  readonly summary: string;
  readonly cause?: unknown;
}

function problemFrom(cause: unknown): Problem {
  return { summary: show(cause), cause };
}

/** Runs `main` once under virtual time. A hang, or a report to the exception handler, is a problem too. */
export async function trial(
  main: () => unknown,
  { maxTurns, maxRealWait }: Limits,
  prepare: (loop: Loop) => void,
): Promise<Problem | undefined> {
  const loop = virtualLoop(0, maxRealWait);
  let reported: Failure | undefined;
  loop.reports.handler = (failure) => (reported ??= failure);
  let turns = 0;
  let hang: Problem | undefined;
  // A repeating timer keeps a hung program from ever being blocked, so only a count can tell.
  observe(loop, {
    turnBegan() {
      const { onStuck } = loop.clock as VirtualClock;
      if (++turns % maxTurns !== 0 || onStuck === undefined) return;
      hang ??= {
        summary: `It had not ended after ${maxTurns} turns. If it needs more, raise maxTurns.\n${formatTaskTree(captureTree(loop))}`,
      };
      onStuck();
    },
  });
  prepare(loop);
  try {
    await runOnVirtual(loop, main, {});
  } catch (error) {
    return hang ?? problemFrom(error);
  }
  if (hang !== undefined || reported === undefined) return hang;
  return { summary: describeFailure(reported), cause: reported.exception };
}
