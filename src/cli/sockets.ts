// What Linux says of a process's descriptors.
import { readlinkSync } from "node:fs";
import { list, read } from "./target.js";

export interface Listener {
  /** Where to dial it, as in a URL. */
  readonly host: string;
  /** It takes connections to the usual loopback address. */
  readonly loopback: boolean;
  readonly port: number;
  readonly inode: string;
}

/** What each descriptor is, such as `socket:[123]`. */
export function descriptorsOf(pid: number): Map<string, string> {
  const links = new Map<string, string>();
  for (const fd of list(pid, "fd")) {
    try {
      links.set(fd, readlinkSync(`/proc/${pid}/fd/${fd}`));
    } catch {
      // It has been closed since.
    }
  }
  return links;
}

/** The kernel prints an address as words of 32 bits, each with its low byte first. */
function hostOf(hex: string): string {
  const bytes = Buffer.from(hex, "hex").swap32();
  if (bytes.every((byte) => byte === 0)) return bytes.length === 4 ? "127.0.0.1" : "[::1]";
  if (bytes.length === 4) return bytes.join(".");
  return new URL(`http://[${bytes.toString("hex").match(/.{4}/g)!.join(":")}]`).host;
}

/** Every TCP listener that the process could see. */
export function listenersAround(pid: number): Listener[] {
  const LISTEN = "0A";
  const rows = ["tcp", "tcp6"].flatMap((table) => read(pid, `net/${table}`).split("\n"));
  return rows.flatMap((row) => {
    if (!row.includes(` ${LISTEN} `)) return [];
    const [, local = "", , state, , , , , , inode = ""] = row.trim().split(/\s+/);
    if (state !== LISTEN) return [];
    const [address = "", port = ""] = local.split(":");
    const host = hostOf(address);
    const loopback = host === "127.0.0.1" || host === "[::1]";
    return { host, loopback, port: parseInt(port, 16), inode };
  });
}

const linkOf = ({ inode }: Listener): string => `socket:[${inode}]`;

/** The listeners that belong to the process itself. */
export function listenersOf(pid: number): Listener[] {
  const links = new Set(descriptorsOf(pid).values());
  return listenersAround(pid).filter((listener) => links.has(linkOf(listener)));
}

function ofKind(links: Map<string, string>, kind: string): string[] {
  return [...links].flatMap(([fd, link]) => (link === `anon_inode:[${kind}]` ? fd : []));
}

/**
 * The inspector runs an event loop of its own, which watches one socket. A loop that was there before
 * is known by its pipes, since the numbers of descriptors are used again.
 */
export function listenersOnNewLoops(pid: number, before: Set<string>): Listener[] {
  const fresh = listenersAround(pid).filter((listener) => !before.has(linkOf(listener)));
  if (fresh.length === 0) return [];
  const links = descriptorsOf(pid);
  return ofKind(links, "eventpoll").flatMap((loop) => {
    const watched = [...read(pid, `fdinfo/${loop}`).matchAll(/^tfd:\s*(\d+)/gm)]
      .map(([, fd]) => links.get(fd!) ?? "")
      .filter((link) => /^(pipe|socket):/.test(link));
    const isNew =
      watched.some((link) => link.startsWith("pipe:")) && !watched.some((link) => before.has(link));
    return isNew ? fresh.filter((listener) => watched.includes(linkOf(listener))) : [];
  });
}

/** The descriptors through which one of the process's loops has been woken, and has not yet turned. */
export function unreadWakeUps(pid: number): string[] {
  return ofKind(descriptorsOf(pid), "eventfd").filter(
    (fd) => !/^eventfd-count:\s*0$/m.test(read(pid, `fdinfo/${fd}`)),
  );
}
