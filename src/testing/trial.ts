import { checkInteger, show } from "../core/support/arguments.js";
import type { Failure } from "../core/scheduling/reports.js";
import type { Loop } from "../core/scheduling/loop.js";
import { formatTaskTree } from "../inspect/format.js";
import { observe } from "../inspect/observers.js";
import { captureTree } from "../inspect/tree.js";
import { runOnVirtual, virtualLoop } from "./run-virtual.js";
import type { VirtualClock } from "./virtual-clock.js";

export interface TrialOptions {
  /** A run that takes more turns of the loop than this counts as hung. The default is 100,000. */
  maxTurns?: number | undefined;
}

export function maxTurnsOf(call: string, { maxTurns = 100_000 }: TrialOptions): number {
  checkInteger(`${call}: maxTurns`, maxTurns, 1);
  return maxTurns;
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
  maxTurns: number,
  prepare: (loop: Loop) => void,
): Promise<Problem | undefined> {
  const loop = virtualLoop(0);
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
  const detail = "exception" in reported ? `: ${show(reported.exception)}` : "";
  return { summary: `${reported.message}${detail}`, cause: reported.exception };
}
