// A job object is Windows' process group: whatever a member starts is a member too.
import type { Group } from "../process-group.js";
import type { Kernel } from "./kernel.js";

const BASIC_ACCOUNTING = { kind: 1, size: 48, activeProcesses: 40 };
const EXTENDED_LIMITS = { kind: 9, size: 144, flags: 16 };
const PROCESS_ENTRY = { size: 568, pid: 8, parent: 32 };
/** A program that asks to leave the job may, as `setsid` lets it leave a group. */
const BREAKAWAY_OK = 0x800;
const KILL_ON_JOB_CLOSE = 0x2000;
/** PROCESS_TERMINATE, PROCESS_SET_QUOTA and PROCESS_QUERY_INFORMATION. */
const ACCESS = 0x1 | 0x100 | 0x400;
const SNAP_PROCESSES = 2;

/** The ids of all processes, by the id of their parent. */
function families(kernel: Kernel): Map<number, number[]> {
  const children = new Map<number, number[]>();
  const snapshot = kernel.CreateToolhelp32Snapshot(SNAP_PROCESSES, 0);
  if (snapshot === -1) return children;
  const entry = Buffer.alloc(PROCESS_ENTRY.size);
  entry.writeUInt32LE(PROCESS_ENTRY.size);
  let more = kernel.Process32FirstW(snapshot, entry);
  for (; more !== 0; more = kernel.Process32NextW(snapshot, entry)) {
    const parent = entry.readUInt32LE(PROCESS_ENTRY.parent);
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent)!.push(entry.readUInt32LE(PROCESS_ENTRY.pid));
  }
  kernel.CloseHandle(snapshot);
  return children;
}

/** Gives the process's start time if this made it a member. One from before `since` is left alone. */
function enlist(kernel: Kernel, job: number, pid: number, since: bigint): bigint | undefined {
  const handle = kernel.OpenProcess(ACCESS, 0, pid);
  if (handle === 0) return undefined;
  const [start, unused, isMember] = [new BigUint64Array(1), Buffer.alloc(8), new Int32Array(1)];
  kernel.IsProcessInJob(handle, job, isMember);
  const joined =
    isMember[0] === 0 &&
    kernel.GetProcessTimes(handle, start, unused, unused, unused) !== 0 &&
    start[0]! >= since &&
    kernel.AssignProcessToJobObject(job, handle) !== 0;
  kernel.CloseHandle(handle);
  return joined ? start[0] : undefined;
}

/**
 * Node cannot start a child suspended, so it may have started others before it joined. Ids are used
 * again, so a process that is older than its "parent" is somebody else's.
 */
function enlistEarlyDescendants(kernel: Kernel, job: number, pid: number, start: bigint): void {
  let joined = new Map([[pid, start]]);
  while (joined.size > 0) {
    const [parents, children] = [joined, families(kernel)];
    joined = new Map();
    for (const [parent, since] of parents) {
      for (const child of children.get(parent) ?? []) {
        const started = enlist(kernel, job, child, since);
        if (started !== undefined) joined.set(child, started);
      }
    }
  }
}

/**
 * Puts a child that has just started in a new job, if Windows allows it. Unless `detached`, Windows
 * ends the job when this thread or process ends, however that comes about.
 */
export function jobOf(kernel: Kernel, pid: number, detached: boolean): Group | undefined {
  const job = kernel.CreateJobObjectW(null, null);
  if (job === 0) return undefined;
  const release = kernel.own(job);
  const limits = Buffer.alloc(EXTENDED_LIMITS.size);
  limits.writeUInt32LE(BREAKAWAY_OK | (detached ? 0 : KILL_ON_JOB_CLOSE), EXTENDED_LIMITS.flags);
  kernel.SetInformationJobObject(job, EXTENDED_LIMITS.kind, limits, limits.length);
  const start = enlist(kernel, job, pid, 0n);
  if (start === undefined) {
    release();
    return undefined;
  }
  enlistEarlyDescendants(kernel, job, pid, start);
  const counts = Buffer.alloc(BASIC_ACCOUNTING.size);
  return {
    signal: () => void kernel.TerminateJobObject(job, 1),
    isAlive: () =>
      kernel.QueryInformationJobObject(job, BASIC_ACCOUNTING.kind, counts, counts.length, null) !==
        0 && counts.readUInt32LE(BASIC_ACCOUNTING.activeProcesses) > 0,
    release,
  };
}
