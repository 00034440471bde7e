// A worker that is ended inside `spawn` leaves a child whose id nobody has learnt. So it marks that
// stretch in shared memory, and whoever ends it first shuts the gate and lets the stretch finish.
import { queueMicrotask } from "../core/support/host.js";
import { type ChildNews, owner } from "../subprocess/orphans.js";
import { loading } from "../transports/descriptors/native.js";

const SHUT = 0;
const SPAWNING = 1;

/** How long a spawn is waited for, in milliseconds. */
export const LONGEST_SPAWN = 1000;

export function newGate(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(8));
}

/** In a worker: spawns pass through `gate`, and `tell` gets the news of the children. */
export function spawnThrough(gate: Int32Array, tell: (news: ChildNews) => void): void {
  const leave = (): void => {
    Atomics.store(gate, SPAWNING, 0);
    Atomics.notify(gate, SPAWNING);
  };
  const enter = (): void => {
    Atomics.store(gate, SPAWNING, 1);
    if (Atomics.load(gate, SHUT) === 0) return;
    leave();
    Atomics.wait(gate, SHUT, 1);
  };
  loading.shield = (load) => {
    enter();
    try {
      return load();
    } finally {
      leave();
    }
  };
  owner.tell = (news) => (tell(news), leave());
  // Node publishes here just before it spawns.
  process.getBuiltinModule("node:diagnostics_channel").subscribe("child_process", () => {
    // For a child that is not ours, or did not start.
    queueMicrotask(leave);
    enter();
  });
}

/** Lets no more spawns begin. Blocks up to `ms` for one that has, and tells whether none is left. */
export function shut(gate: Int32Array, ms: number): boolean {
  Atomics.store(gate, SHUT, 1);
  return Atomics.wait(gate, SPAWNING, 1, ms) !== "timed-out";
}
