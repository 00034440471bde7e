// Opens a process's inspector with SIGUSR1, and finds that one listener and no other.
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { checkFlags, inspectorPort } from "./flags.js";
import { Unsafe } from "./refusal.js";
import { Session } from "./session.js";
import { descriptorsOf, listenersAround, listenersOnNewLoops, unreadWakeUps } from "./sockets.js";
import { hasClusterWorkers, isAlive, signalIsUnderWay, signalThreadWakes } from "./target.js";

/** In milliseconds: how long a step may lag behind the sign of the one before. */
const LAG = 1000;

export function portIsTaken(pid: number, port: number): Unsafe {
  return new Unsafe(
    `Port ${port}, on which the inspector of process ${pid} would listen, is taken. Free it, or start ` +
      "the program with --inspect-port=0, which takes any free port.",
  );
}

/**
 * Waits until no other command is visiting `pid`, since a second signal could open the inspector again
 * just after it was closed. The kernel frees the name when this process ends.
 */
export async function takeTurn(pid: number, wanted: () => boolean): Promise<boolean> {
  for (; wanted(); await sleep(20)) {
    try {
      const lock = createServer((socket) => socket.destroy()).unref();
      await once(lock.listen(`\0asyncio-ts-visit-${pid}`), "listening");
      return true;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    }
  }
  return false;
}

function checkCanBeClosed(pid: number): void {
  checkFlags(pid);
  const port = inspectorPort(pid);
  if (listenersAround(pid).some((each) => each.port === port && each.loopback))
    throw portIsTaken(pid, port);
  if (hasClusterWorkers(pid)) {
    throw new Unsafe(
      `Process ${pid} is a cluster's primary, and would open the inspector of every worker too. Give a worker's pid.`,
    );
  }
}

/** Whether Node took the signal, and not a handler of the program's. */
async function reachesNode(pid: number, wakesBefore: number): Promise<boolean> {
  for (let until = performance.now() + LAG; isAlive(pid); await sleep(2)) {
    const late = performance.now() > until;
    const underWay = signalIsUnderWay(pid);
    if (signalThreadWakes(pid) !== wakesBefore) return true;
    if (underWay) until = performance.now() + LAG;
    else if (late) break;
  }
  return false;
}

/**
 * Gives nothing if the signal opened nothing. A process that is blocked outside JavaScript opens its
 * inspector late, so this waits for as long as its loop has not read the wake-up that the signal sent.
 */
export async function openInspector(pid: number): Promise<Session | undefined> {
  const wakes = signalThreadWakes(pid);
  if (wakes === 0) {
    throw new Unsafe(
      `Process ${pid} does not take SIGUSR1 in a way that can be followed, as with --disable-sigusr1, so its inspector is not opened.`,
    );
  }
  checkCanBeClosed(pid);
  const before = new Set(descriptorsOf(pid).values());
  process.kill(pid, "SIGUSR1");
  if (!(await reachesNode(pid, wakes))) return undefined;
  const strangers = new Set<string>();
  const start = performance.now();
  let unread = unreadWakeUps(pid);
  for (let until = start + LAG; isAlive(pid);) {
    const late = performance.now() > until;
    for (const listener of listenersOnNewLoops(pid, before)) {
      if (strangers.has(listener.inode)) continue;
      try {
        return await Session.open(listener);
      } catch (error) {
        // On a busy machine even the inspector can be slow, and it must not be given up.
        if ((error as Error).name === "AbortError") until = Infinity;
        else strangers.add(listener.inode);
      }
    }
    if (unread.length > 0 || until === Infinity) until = performance.now() + LAG;
    else if (late) break;
    unread = unreadWakeUps(pid).filter((fd) => unread.includes(fd));
    await sleep(performance.now() - start < LAG ? 5 : 100);
  }
  return undefined;
}
