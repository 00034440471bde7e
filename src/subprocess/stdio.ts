import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import type { Readable, Writable } from "node:stream";
import { node } from "../core/support/builtins.js";
import { noop, WINDOWS } from "../core/support/host.js";
import { waitOutside } from "../core/waits/outside.js";
import { C, nativeAvailable, syscall, trySyscall } from "../transports/descriptors/native.js";
import { adopt, closeDescriptor, disown } from "../transports/descriptors/ownership.js";
import { descriptorOf, type OpenFile } from "./files.js";
import { DEVNULL, PIPE, type SpawnOptions, STDOUT } from "./options.js";

/** Two connected sockets: ours, and the one for the child. */
export type SharedOutput = [ours: Socket, theirs: Socket];

/** Node cannot give one of its own pipes to two of a child's streams. */
export function needsSharedOutput({ stdout, stderr }: SpawnOptions): boolean {
  return stdout === PIPE && stderr === STDOUT && !nativeAvailable();
}

/** Without koffi, the only way to a pair of sockets is through a server. It sits in a private folder. */
export function openSharedOutput(): Promise<SharedOutput> {
  return waitOutside("a pair of sockets", (opened, failed) => {
    // The path of a socket has room for about 100 bytes.
    const tooLong = !WINDOWS && Buffer.byteLength(tmpdir()) > 80;
    const folder = node.fs.mkdtempSync(`${tooLong ? "/tmp" : tmpdir()}/asyncio-`);
    const path = WINDOWS ? `\\\\?\\pipe\\${folder}` : `${folder}/pair`;
    let ours: Socket | undefined;
    const tidy = (): void => {
      server.close();
      node.fs.rmSync(folder, { recursive: true, force: true });
    };
    const server = node.net.createServer({ pauseOnConnect: true }, (socket) => {
      ours = socket.on("error", noop);
      tidy();
      opened([ours, theirs]);
    });
    server.on("error", failed).listen({ path, exclusive: true });
    const theirs = node.net.connect(path).on("error", failed);
    return () => {
      tidy();
      ours?.destroy();
      theirs.destroy();
    };
  });
}

/**
 * The descriptors of a child that is about to start. With koffi a `PIPE` is a real pipe. Node's
 * own are socket pairs, on which opening `/dev/stdout` fails.
 */
export class Plumbing {
  readonly forChild: ("pipe" | "ignore" | number | Socket)[] = [];
  readonly #ours: (number | Socket | undefined)[] = [];
  readonly #theirs: (number | Socket)[] = [];

  constructor(shared: SharedOutput | undefined) {
    if (shared === undefined) return;
    this.#ours[1] = shared[0];
    this.#theirs.push(shared[1]);
  }

  prepare(options: SpawnOptions, passFds: OpenFile[]): void {
    const [stdin, stdout, stderr] = [options.stdin, options.stdout, options.stderr].map(
      (choice) => choice ?? "inherit",
    );
    // Checked first, since a pipe made here could take the number of a closed descriptor.
    const choices = [stdin, stdout, stderr].map((choice) =>
      typeof choice === "string" ? choice : descriptorOf(choice!),
    );
    const passed = passFds.map(descriptorOf);
    // Node makes a pipe non-blocking when it first opens it, which must not happen under the child.
    if (stdout === "inherit") Reflect.get(process, "stdout");
    if (stderr === "inherit") Reflect.get(process, "stderr");
    for (const [index, choice] of choices.entries()) {
      if (choice === STDOUT) this.forChild.push(this.forChild[1]!);
      else if (choice === PIPE) this.forChild.push(this.#pipe(index));
      else
        this.forChild.push(choice === DEVNULL ? "ignore" : choice === "inherit" ? index : choice);
    }
    // 0, 1 and 2 are the three streams, which the child has already.
    for (const fd of passed.filter((each) => each > 2)) {
      while (this.forChild.length < fd) this.forChild.push("ignore");
      this.forChild[fd] = fd;
    }
  }

  #pipe(index: number): "pipe" | number | Socket {
    if (!nativeAvailable()) return this.#ours[index] === undefined ? "pipe" : this.#theirs[0]!;
    const fds = new Int32Array(2);
    syscall("pipe2", fds, C.O_CLOEXEC);
    fds.forEach(adopt);
    const theirs = fds[index === 0 ? 0 : 1]!;
    this.#ours[index] = fds[index === 0 ? 1 : 0];
    this.#theirs.push(theirs);
    return theirs;
  }

  /** Closes the child's ends here, and gives ours. */
  connect(child: ChildProcess): [Writable | null, Readable | null, Readable | null] {
    this.#theirs.forEach(close);
    const [stdin, stdout, stderr] = [0, 1, 2].map((index) => {
      const end = this.#ours[index];
      return typeof end === "number"
        ? new node.net.Socket({ fd: disown(end), readable: index > 0, writable: index === 0 })
        : end;
    });
    return [stdin ?? child.stdin, stdout ?? child.stdout, stderr ?? child.stderr];
  }

  /** A pipe holds 64 KiB. Only busy ones get more, since each user has a quota for all of theirs. */
  enlarge(index: number): void {
    const fd = this.#ours[index];
    if (typeof fd === "number") trySyscall("fcntl", fd, C.F_SETPIPE_SZ, "int", 2 ** 19);
  }

  discard(): void {
    [...this.#theirs, ...this.#ours].forEach(close);
  }
}

function close(end: number | Socket | undefined): void {
  if (typeof end === "number") closeDescriptor(end);
  else end?.destroy();
}
