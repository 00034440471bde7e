// The socket on which a prepared program answers the command. It takes no code and no path, only
// the requests in remote-format.ts, and it never keeps the program alive.
import type { Socket } from "node:net";
import { scopeStorage } from "../core/scheduling/current.js";
import { node } from "../core/support/builtins.js";
import { noop, warn, WINDOWS } from "../core/support/host.js";
import { addressOf, entriesIn, exists, folderOf, isPrivate, newEntry } from "./addresses.js";
import { type Answer, REQUESTS, VERSION } from "./remote-format.js";

export interface Replies {
  snapshot(): Answer;
  sample(socket: Socket): void;
}

/** In bytes, on macOS. Node cuts a longer path short, which could put the socket outside its folder. */
const LONGEST_PATH = 103;
/** In milliseconds. An answer that nobody reads would keep the program from ending. */
const LONGEST_STALL = 10_000;

function converse(socket: Socket, replies: Replies): void {
  socket.unref().on("error", noop);
  socket.setTimeout(LONGEST_STALL, () => socket.destroy());
  socket.once("data", (data: Buffer) => {
    const request = data.toString("latin1", 0, 1);
    if (request === REQUESTS.snapshot) {
      // A large snapshot takes a while. This first line says that the thread is not blocked.
      socket.write("\n");
      socket.write(`${JSON.stringify(replies.snapshot())}\n`);
    } else if (request === REQUESTS.samples) {
      replies.sample(socket.setTimeout(0));
      if (data.length > 1) socket.unshift(data.subarray(1));
    } else {
      socket.destroy();
    }
  });
}

function remove(entry: string): void {
  try {
    node.fs.unlinkSync(entry);
  } catch {
    // It has gone already.
  }
}

/** A process that is killed leaves its entry. A pid from another container only looks dead, so each is tried. */
function sweep(folder: string): void {
  for (const { pid, path } of entriesIn(folder)) {
    if (exists(pid)) continue;
    const socket = node.net.connect(addressOf(path), () => socket.destroy()).unref();
    socket.on("error", ({ code }: NodeJS.ErrnoException) => {
      if (code === "ECONNREFUSED" || code === "ENOENT") remove(path);
    });
  }
}

function cannotListen(error: unknown): void {
  warn(
    "ASYNCIO_INSPECT_FAILED",
    `This program cannot listen for the asyncio-ts command: ${(error as Error).message}`,
  );
}

function open(replies: Replies): () => void {
  const folder = folderOf();
  const entry = newEntry(folder, VERSION);
  if (!WINDOWS && Buffer.byteLength(entry) > LONGEST_PATH)
    throw new Error(`${folder} is too long a path for a socket. Set TMPDIR to a shorter one.`);
  node.fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!isPrivate(folder))
    throw new Error(`${folder} is not this user's alone. Remove it, or set TMPDIR.`);
  sweep(folder);
  if (WINDOWS) node.fs.writeFileSync(entry, "");
  const sockets = new Set<Socket>();
  const server = node.net.createServer((socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    converse(socket, replies);
  });
  // Without `exclusive`, a cluster's worker would have its primary listen.
  server.on("error", cannotListen).listen({ path: addressOf(entry), exclusive: true });
  server.unref();
  const close = (): void => {
    process.off("exit", close);
    server.close();
    for (const socket of sockets) socket.destroy();
    remove(entry);
  };
  process.on("exit", close);
  return close;
}

/** Returns a function that stops listening. A failure is only a warning, since the program can do without. */
export function listen(replies: Replies): () => void {
  try {
    return scopeStorage.run(undefined, () => open(replies));
  } catch (error) {
    cannotListen(error);
    return noop;
  }
}
