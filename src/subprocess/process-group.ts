import { node } from "../core/support/builtins.js";
import { noop } from "../core/support/host.js";
import { call, nativeAvailable } from "../transports/descriptors/native.js";

/** A child and its descendants. */
export interface Group {
  signal(signal: NodeJS.Signals | number): void;
  isAlive(): boolean;
  /** Call it once, when the group has ended. */
  release(): void;
}

/** A negative id names a group. Returns false if there is nothing that this process may signal. */
export function signalProcess(id: number, signal: NodeJS.Signals | number): boolean {
  try {
    return process.kill(id, signal);
  } catch {
    return false;
  }
}

/** The usual answer is no, for which `process.kill` would build an error with a stack. */
function groupExists(id: number): boolean {
  return nativeAvailable() ? call("kill", -id, 0) === 0 : signalProcess(-id, 0);
}

/** Zombies do not count: in a container without an init, nobody ever reaps an orphan. */
function groupIsAlive(id: number): boolean {
  if (!groupExists(id)) return false;
  if (process.platform !== "linux") return true;
  return node.fs.readdirSync("/proc").some((entry) => {
    if (!/^\d+$/.test(entry)) return false;
    try {
      const stat = node.fs.readFileSync(`/proc/${entry}/stat`, "latin1");
      const [state, , group] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      return Number(group) === id && state !== "Z";
    } catch {
      return false;
    }
  });
}

export function posixGroup(leader: number): Group {
  return {
    signal: (signal) => void signalProcess(-leader, signal),
    isAlive: () => groupIsAlive(leader),
    release: noop,
  };
}
