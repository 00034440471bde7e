// The route to a prepared program: the sockets on which its threads listen.
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { addressOf, entriesIn, type Entry, folderOf, isPrivate } from "../inspect/addresses.js";
import { type Answer, REQUESTS, type Snapshot, VERSION } from "../inspect/remote-format.js";
import { Refusal, WRONG_VERSION } from "./refusal.js";
import { environmentOf, ownerOf } from "./target.js";
import type { Findings } from "./visit.js";

export interface Connection {
  thread: number;
  socket: Socket;
}

/** A thread that has not begun to answer in this many milliseconds counts as blocked. */
const PATIENCE = 2000;

function entriesOf(pid: number): Entry[] {
  const within = (folder: string, uid?: number): Entry[] =>
    isPrivate(folder, uid) ? entriesIn(folder).filter((entry) => entry.pid === pid) : [];
  const places = [
    () => within(folderOf()),
    // Linux tells where a program with another TMPDIR, or with a /tmp of its own, has put them.
    () => {
      const temporary = ["TMPDIR", "TMP", "TEMP"].map((name) => environmentOf(pid, name));
      const path = temporary.find(Boolean) ?? "/tmp";
      const from = `/proc/${pid}/${path.startsWith("/") ? "root" : "cwd"}`;
      return within(folderOf(ownerOf(pid), `${from}/${path}`), ownerOf(pid));
    },
  ];
  for (const place of places) {
    try {
      const entries = place();
      if (entries.length > 0) return entries;
    } catch {
      // There is no such folder, or it is another user's.
    }
  }
  return [];
}

/** The main thread comes first. There are none if the program is not prepared. */
export async function connectTo(pid: number): Promise<Connection[]> {
  const connections: Connection[] = [];
  for (const { path, thread, version } of entriesOf(pid).sort((a, b) => a.thread - b.thread)) {
    const socket = connect(addressOf(path)).on("error", () => {});
    try {
      await once(socket, "connect", { signal: AbortSignal.timeout(PATIENCE) });
    } catch (error) {
      // A thread that has ended left this entry, or an earlier process with that pid.
      if (/^(ECONNREFUSED|ENOENT)$/.test((error as NodeJS.ErrnoException).code ?? "")) continue;
      // It listens, but has too many callers waiting, as a blocked thread comes to have.
      socket.destroy();
    }
    connections.push({ thread, socket });
    if (version === VERSION) continue;
    for (const each of connections) each.socket.destroy();
    throw new Refusal(WRONG_VERSION);
  }
  return connections;
}

/** What stands for a thread that is blocked in a place that is not known. */
const SILENT: Snapshot = { version: VERSION, blockedAt: [], loops: [] };

/** Gives nothing if the thread ends first. */
function snapshotFrom(socket: Socket): Promise<Answer | undefined> {
  if (socket.destroyed) return Promise.resolve(SILENT);
  return new Promise<Answer | undefined>((resolve) => {
    const impatience = setTimeout(resolve, PATIENCE, SILENT);
    let text = "";
    socket.setEncoding("utf8").on("data", (chunk: string) => {
      clearTimeout(impatience);
      text += chunk;
      if (text.length > 1 && chunk.endsWith("\n")) resolve(JSON.parse(text) as Answer);
    });
    socket.on("close", () => (clearTimeout(impatience), resolve(undefined)));
    socket.write(REQUESTS.snapshot);
  }).finally(() => socket.destroy());
}

export async function askDirectly(connections: Connection[]): Promise<Findings> {
  const answers = await Promise.all(connections.map(({ socket }) => snapshotFrom(socket)));
  return [...new Set(connections.map(({ thread }) => thread))].map((thread) => ({
    thread: thread === 0 ? undefined : String(thread),
    answers: answers.flatMap((answer, at) => (connections[at]!.thread === thread && answer) || []),
  }));
}

export const mainIsSilent = ([first]: Findings): boolean =>
  first?.thread === undefined && first?.answers.includes(SILENT) === true;
