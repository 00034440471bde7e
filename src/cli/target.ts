// What Linux says of a process, read before anything is sent to it.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { constants } from "node:os";
import { basename } from "node:path";

/** A failure whose message is all that the user needs. */
export class Refusal extends Error {}

export interface Listener {
  readonly host: string;
  readonly port: number;
  readonly inode: string;
}

const DEFAULT_PORT = 9229;

const read = (pid: number, name: string): string => readFileSync(`/proc/${pid}/${name}`, "latin1");

function status(pid: number, field: string): string {
  return new RegExp(`^${field}:\\s*(\\S+)`, "m").exec(read(pid, "status"))?.[1] ?? "";
}

export function isAlive(pid: number): boolean {
  try {
    return !"ZX".includes(status(pid, "State"));
  } catch {
    return false;
  }
}

export const ownerOf = (pid: number): number => Number(status(pid, "Uid"));

function programOf(pid: number): string {
  try {
    return basename(readlinkSync(`/proc/${pid}/exe`)).replace(/ \(deleted\)$/, "");
  } catch {
    throw new Refusal(`You have no permission to look into process ${pid}. Run this as its user.`);
  }
}

/** Throws unless SIGUSR1 would do nothing to the process but open its inspector. */
export function checkTarget(pid: number): void {
  if (process.platform !== "linux") {
    throw new Refusal("This command needs Linux. Elsewhere, give run() the option dumpOn.");
  }
  if (!isAlive(pid) || status(pid, "Tgid") !== String(pid)) {
    throw new Refusal(`There is no process ${pid}.`);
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

/** Throws if the signal that opens the inspector would end the process instead. */
export function checkSignalIsCaught(pid: number): void {
  const caught = BigInt(`0x${status(pid, "SigCgt")}`) >> BigInt(constants.signals.SIGUSR1 - 1);
  if ((caught & 1n) === 1n) return;
  throw new Refusal(
    `Process ${pid} does not take SIGUSR1, as with --disable-sigusr1, so its inspector cannot be opened.`,
  );
}

/** Where the process's flags say that its inspector listens. Port 0 is any free one. */
export function inspectorAddress(pid: number): { host: string; port: number } {
  const options = read(pid, "environ")
    .split("\0")
    .find((line) => line.startsWith("NODE_OPTIONS="));
  const words = [
    ...(options?.slice("NODE_OPTIONS=".length).split(/\s+/) ?? []),
    ...read(pid, "cmdline").split("\0"),
  ];
  const address = { host: "127.0.0.1", port: DEFAULT_PORT };
  for (const [index, word] of words.entries()) {
    const spaced = /^--(inspect|debug)-port$/.test(word) ? words[index + 1] : undefined;
    const value = spaced ?? /^--(?:inspect(?:-brk|-wait|-port)?|debug-port)=(.+)/.exec(word)?.[1];
    const [, host, port] = /^(?:(.*?):?)??(?:(?<=^|:)(\d+))?$/.exec(value ?? "") ?? [];
    if (host) address.host = host;
    if (port) address.port = Number(port);
  }
  return address;
}

/** Every TCP listener that the process could see. The host is only told for those that we may dial. */
export function listenersAround(pid: number): Listener[] {
  const LISTEN = "0A";
  return ["tcp", "tcp6"].flatMap((table) => {
    let rows: string[];
    try {
      rows = read(pid, `net/${table}`)
        .split("\n")
        .filter((row) => row.includes(` ${LISTEN} `));
    } catch {
      return [];
    }
    return rows.flatMap((row) => {
      const [, local = "", , state, , , , , , inode = ""] = row.trim().split(/\s+/);
      const [address = "", port = ""] = local.split(":");
      const host = /^(0100007F|0{8})$/.test(address)
        ? "127.0.0.1"
        : /^0{24}(01|00)0{6}$/.test(address)
          ? "[::1]"
          : "";
      return state === LISTEN ? { host, port: parseInt(port, 16), inode } : [];
    });
  });
}

/** The listeners that belong to the process itself. */
export function listenersOf(pid: number): Listener[] {
  const listeners = listenersAround(pid);
  const links = new Set<string>();
  for (const fd of isAlive(pid) ? readdirSync(`/proc/${pid}/fd`) : []) {
    try {
      links.add(readlinkSync(`/proc/${pid}/fd/${fd}`));
    } catch {
      // It has been closed since.
    }
  }
  return listeners.filter(({ inode }) => links.has(`socket:[${inode}]`));
}
