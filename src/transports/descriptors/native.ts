// The one file that knows koffi. Its `poll` is undocumented, so the version is pinned.
import { node } from "../../core/builtins.js";
import { RUNTIME, setImmediate } from "../../core/host.js";

type Native = (...args: unknown[]) => number;

interface PollHandle {
  start(events: object, callback: () => void): void;
  stop(): void;
  close(): void;
}

interface Koffi {
  load(path: string | null): { func(declaration: string): Native };
  proto(name: string, result: string, parameters: string[]): unknown;
  errno(): number;
  node: { env: unknown; poll(fd: number, events: object, callback: () => void): PollHandle };
}

/** Linux's values, which are the same on x64 and arm64. */
export const C = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: 10,
  SOCK_STREAM: 1,
  O_NONBLOCK: 0o4000,
  O_CLOEXEC: 0o2000000,
  F_GETFL: 3,
  F_SETFL: 4,
  F_DUPFD_CLOEXEC: 1030,
  F_SETPIPE_SZ: 1031,
  SOL_SOCKET: 1,
  SO_REUSEADDR: 2,
  SO_ERROR: 4,
  MSG_DONTWAIT: 0x40,
  MSG_NOSIGNAL: 0x4000,
  EPOLL_CTL_ADD: 1,
} as const;

const DECLARATIONS = {
  pipe2: "int pipe2(void *fds, int flags)",
  fcntl: "int fcntl(int fd, int command, ...)",
  socket: "int socket(int domain, int type, int protocol)",
  socketpair: "int socketpair(int domain, int type, int protocol, void *fds)",
  bind: "int bind(int fd, void *address, int length)",
  listen: "int listen(int fd, int backlog)",
  connect: "int connect(int fd, void *address, int length)",
  accept4: "int accept4(int fd, void *address, void *length, int flags)",
  getsockname: "int getsockname(int fd, void *address, void *length)",
  getsockopt: "int getsockopt(int fd, int level, int name, void *value, void *length)",
  setsockopt: "int setsockopt(int fd, int level, int name, void *value, int length)",
  recv: "long recv(int fd, void *buffer, size_t length, int flags)",
  send: "long send(int fd, void *buffer, size_t length, int flags)",
  epoll_create1: "int epoll_create1(int flags)",
  epoll_ctl: "int epoll_ctl(int epoll, int operation, int fd, void *event)",
  napi_get_uv_event_loop: "int napi_get_uv_event_loop(void *env, _Out_ void **loop)",
  uv_walk: "void uv_walk(void *loop, AsyncioWalker *callback, void *argument)",
  uv_fileno: "int uv_fileno(void *handle, void *fd)",
};

let loaded: { koffi: Koffi; library: ReturnType<Koffi["load"]> } | Error | undefined;
const functions = new Map<string, Native>();

function load(): Exclude<typeof loaded, undefined> {
  if (
    RUNTIME !== "Node" ||
    process.platform !== "linux" ||
    !["x64", "arm64"].includes(process.arch)
  ) {
    const here = `${RUNTIME} on ${process.platform} ${process.arch}`;
    return new Error(
      `Descriptors and raw sockets need Node on Linux x64 or arm64, and this is ${here}.`,
    );
  }
  try {
    const koffi = node.module.createRequire(import.meta.url)("koffi") as Koffi;
    return { koffi, library: koffi.load(null) };
  } catch (cause) {
    return new Error(
      "Descriptors and raw sockets need the optional package koffi. Run: npm install koffi@3.3.4",
      { cause },
    );
  }
}

export function nativeAvailable(): boolean {
  return !((loaded ??= load()) instanceof Error);
}

/** Throws what to install, or which platforms work, unless native calls can be made. */
export function requireNative(): Exclude<typeof loaded, Error | undefined> {
  loaded ??= load();
  if (loaded instanceof Error) throw new Error(loaded.message, { cause: loaded.cause });
  return loaded;
}

function lookUp(name: keyof typeof DECLARATIONS): Native {
  let found = functions.get(name);
  if (found === undefined)
    functions.set(name, (found = requireNative().library.func(DECLARATIONS[name])));
  return found;
}

/** An error like Node's own for a failed system call. */
export function errnoError(syscall: string, errno: number): NodeJS.ErrnoException {
  const [code, text] = node.util.getSystemErrorMap().get(-errno) ?? [`E${errno}`, "unknown error"];
  return Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -errno, syscall });
}

/** Makes a system call. Gives its result, or minus the error number. */
export function trySyscall(name: keyof typeof DECLARATIONS, ...args: unknown[]): number {
  const result = lookUp(name)(...args);
  return result < 0 ? -requireNative().koffi.errno() : result;
}

export function syscall(name: keyof typeof DECLARATIONS, ...args: unknown[]): number {
  const result = trySyscall(name, ...args);
  if (result < 0) throw errnoError(name, -result);
  return result;
}

/** Whether one of Node's own handles, such as a socket or `process.stdin`, has the descriptor. */
export function ownedByNode(fd: number): boolean {
  const { koffi } = requireNative();
  if (!functions.has("uv_walk")) koffi.proto("AsyncioWalker", "void", ["void *", "void *"]);
  const loop = [null];
  lookUp("napi_get_uv_event_loop")(koffi.node.env, loop);
  const itsFd = new Int32Array(1);
  let owned = false;
  const look = (handle: unknown): void => {
    owned ||= lookUp("uv_fileno")(handle, itsFd) === 0 && itsFd[0] === fd;
  };
  lookUp("uv_walk")(loop[0], look, null);
  return owned;
}

/**
 * Asks libuv to call `onReady` once, and again after each `rearm`. The process aborts unless `fd`
 * can be polled, is watched by nothing else, and stays open until `close`.
 */
export function poll(
  fd: number,
  direction: "readable" | "writable",
  onReady: () => void,
): { rearm(): void; close(): void } {
  const events = { [direction]: true };
  let closed = false;
  const fired = (): void => {
    handle.stop();
    // koffi calls back outside Node's callback scope, where ticks and microtasks would not run.
    setImmediate(() => closed || onReady());
  };
  const handle = requireNative().koffi.node.poll(fd, events, fired);
  return {
    rearm: () => closed || handle.start(events, fired),
    close() {
      closed = true;
      handle.close();
    },
  };
}
