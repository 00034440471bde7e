import { beforeFatalSignal } from "../core/support/process-signals.js";
import { signalProcess } from "./process-group.js";
import { reap } from "./reap.js";

interface Guarded {
  readonly pid: number;
  destroy(): void;
}

/** A pool's worker may be ended with no chance to act, so it gives its owner the news of its children. */
export const owner = { tell: undefined as ((news: ChildNews) => void) | undefined };

/** The id of a child that has started, or the negated id of one that has ended. */
export type ChildNews = number;

/** The children that must not outlive this process. */
const alive = new Set<Guarded>();

let standDown: (() => void) | undefined;

function killAll(): void {
  for (const child of alive) child.destroy();
}

/** Kills `child` if the process exits, or is ended by a signal, before {@link release}. */
export function guard(child: Guarded): void {
  owner.tell?.(child.pid);
  alive.add(child);
  if (standDown !== undefined) return;
  process.on("exit", killAll);
  standDown = beforeFatalSignal(killAll);
}

export function release(child: Guarded): void {
  if (!alive.delete(child)) return;
  owner.tell?.(-child.pid);
  if (alive.size > 0) return;
  process.off("exit", killAll);
  standDown?.();
  standDown = undefined;
}

/** The children of a worker, as somebody who will outlast it knows them. */
export class Wards {
  readonly #children = new Map<number, Guarded>();
  readonly #guarded: boolean;

  /** `guarded`: the worker is a thread, so they must also end when this process does. */
  constructor(guarded: boolean) {
    this.#guarded = guarded;
  }

  hear(news: ChildNews): void {
    const pid = Math.abs(news);
    const known = this.#children.get(pid);
    if (known !== undefined) release(known);
    this.#children.delete(pid);
    // To `kill`, 0 and -1 mean whole crowds of processes.
    if (!(news > 1)) return;
    const destroy = (): boolean => signalProcess(-pid, "SIGKILL") || signalProcess(pid, "SIGKILL");
    const child = { pid, destroy };
    this.#children.set(pid, child);
    if (this.#guarded) guard(child);
  }

  killAll(): void {
    for (const child of this.#children.values()) {
      child.destroy();
      if (this.#guarded) reap(child.pid);
      release(child);
    }
    this.#children.clear();
  }
}
