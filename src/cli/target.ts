// What Linux says of a process, read before anything is sent to it.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { constants } from "node:os";
import { basename } from "node:path";
import { exists } from "../inspect/addresses.js";
import { Refusal, Unsafe } from "./refusal.js";

/** Empty if the process, or that part of it, has gone. */
export function read(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
}

export function list(pid: number, name: string): string[] {
  try {
    return readdirSync(`/proc/${pid}/${name}`);
  } catch {
    return [];
  }
}

function fieldOf(text: string, field: string): string {
  return new RegExp(`^${field}:\\s*(\\S+)`, "m").exec(text)?.[1] ?? "";
}

const status = (pid: number, field: string): string => fieldOf(read(pid, "status"), field);

export function isAlive(pid: number): boolean {
  return process.platform === "linux" ? /^[^ZX]/.test(status(pid, "State")) : exists(pid);
}

export const ownerOf = (pid: number): number => Number(status(pid, "Uid"));

export const commandLineOf = (pid: number): string[] =>
  read(pid, "cmdline").replace(/\0$/, "").split("\0");

/** A variable as it was when the process started. */
export function environmentOf(pid: number, name: string): string | undefined {
  const lines = read(pid, "environ").split("\0");
  return lines.find((line) => line.startsWith(`${name}=`))?.slice(name.length + 1);
}

function programOf(pid: number): string {
  try {
    return basename(readlinkSync(`/proc/${pid}/exe`)).replace(/ \(deleted\)$/, "");
  } catch {
    throw new Refusal(`You have no permission to look into process ${pid}. Run this as its user.`);
  }
}

/** Throws unless SIGUSR1 would do nothing to the process but open its inspector. */
export function checkTarget(pid: number): void {
  if (!isAlive(pid) || (process.platform === "linux" && status(pid, "Tgid") !== String(pid))) {
    throw new Refusal(`There is no process ${pid}.`);
  }
  if (process.platform !== "linux") {
    throw new Unsafe(`The inspector of process ${pid} can be opened safely only on Linux.`);
  }
  const program = programOf(pid);
  if (!/^node(js)?([-.]?\d[\d.]*)?$/.test(program)) {
    throw new Refusal(`Process ${pid} is ${program}, and not Node. Nothing was sent to it.`);
  }
  if (/[Tt]/.test(status(pid, "State"))) {
    throw new Refusal(`Process ${pid} is stopped. Continue it first, with kill -CONT ${pid}.`);
  }
  if (readlinkSync(`/proc/${pid}/ns/net`) !== readlinkSync("/proc/self/ns/net")) {
    throw new Refusal(`Process ${pid} is in another container. Run this command in there.`);
  }
}

function hasSignal(mask: string, signal: NodeJS.Signals): boolean {
  return ((BigInt(`0x0${mask}`) >> BigInt(constants.signals[signal] - 1)) & 1n) === 1n;
}

/**
 * Node's handler for SIGUSR1 wakes a thread that does nothing else. That is the first thread to block
 * all signals, and this gives its status.
 */
function signalThread(pid: number): string {
  for (const thread of list(pid, "task")) {
    const text = read(pid, `task/${thread}/status`);
    const blocked = fieldOf(text, "SigBlk");
    const all = (["SIGUSR1", "SIGUSR2", "SIGTERM", "SIGSEGV"] as const).every((signal) =>
      hasSignal(blocked, signal),
    );
    if (all && thread !== String(pid)) return text;
  }
  return "";
}

/** Grows each time that Node has dealt with SIGUSR1. It is 0 if Node would not, or the kernel does not count. */
export function signalThreadWakes(pid: number): number {
  if (!hasSignal(status(pid, "SigCgt"), "SIGUSR1")) return 0;
  return Number(fieldOf(signalThread(pid), "voluntary_ctxt_switches"));
}

/** The process has not yet had the time to deal with SIGUSR1. */
export function signalIsUnderWay(pid: number): boolean {
  return hasSignal(status(pid, "ShdPnd"), "SIGUSR1") || fieldOf(signalThread(pid), "State") !== "S";
}

/** A child whose variables may not be read could be one. */
export function hasClusterWorkers(pid: number): boolean {
  const children = readdirSync("/proc")
    .map(Number)
    .filter((other) => other > 0 && status(other, "PPid") === String(pid));
  return children.some((child) => {
    try {
      return /(^|\0)NODE_UNIQUE_ID=/.test(readFileSync(`/proc/${child}/environ`, "latin1"));
    } catch {
      return isAlive(child);
    }
  });
}
