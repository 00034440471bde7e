// The one file that loads koffi. It must never be given a callback or a handle to keep (its `poll`):
// either one crashes the whole process when a thread ends.
import { node } from "../../core/support/builtins.js";
import { RUNTIME } from "../../core/support/host.js";
import { place, requirePackage } from "../../core/support/place.js";

export type Native = (...args: unknown[]) => number;

export interface Koffi {
  load(path: string | null): { func(declaration: string): Native };
  errno: () => number;
  node: { env: unknown };
}

/** Linux's values, which are the same on x64 and arm64. */
export const C = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: 10,
  SOCK_STREAM: 1,
  SOCK_DGRAM: 2,
  IPPROTO_IPV6: 41,
  IPV6_V6ONLY: 26,
  O_NONBLOCK: 0o4000,
  O_ASYNC: 0o20000,
  O_CLOEXEC: 0o2000000,
  F_GETFL: 3,
  F_SETFL: 4,
  F_SETOWN: 8,
  F_SETSIG: 10,
  F_DUPFD_CLOEXEC: 1030,
  F_SETPIPE_SZ: 1031,
  SOL_SOCKET: 1,
  SO_REUSEADDR: 2,
  SO_ERROR: 4,
  SO_REUSEPORT: 15,
  MSG_PEEK: 2,
  MSG_TRUNC: 0x20,
  MSG_DONTWAIT: 0x40,
  MSG_NOSIGNAL: 0x4000,
  EPOLL_CTL_ADD: 1,
  EPOLL_CTL_DEL: 2,
  EPOLL_CTL_MOD: 3,
  EPOLLIN: 1,
  EPOLLOUT: 4,
  EPOLLONESHOT: 2 ** 30,
} as const;

const DECLARATIONS = {
  pipe2: "int pipe2(void *fds, int flags)",
  close: "int close(int fd)",
  dup3: "int dup3(int from, int to, int flags)",
  fcntl: "int fcntl(int fd, int command, ...)",
  ioctl: "int ioctl(int fd, unsigned long request, ...)",
  poll: "int poll(void *fds, unsigned long count, int timeout)",
  kill: "int kill(int pid, int signal)",
  waitpid: "int waitpid(int pid, void *status, int options)",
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
  recvfrom: "long recvfrom(int fd, void *buffer, size_t length, int flags, void *from, void *size)",
  sendto: "long sendto(int fd, void *buffer, size_t length, int flags, void *to, int size)",
  getnameinfo:
    "int getnameinfo(void *address, int size, void *host, int hostSize, void *service, int serviceSize, int flags)",
  epoll_create1: "int epoll_create1(int flags)",
  epoll_ctl: "int epoll_ctl(int epoll, int operation, int fd, void *event)",
  epoll_wait: "int epoll_wait(int epoll, void *events, int most, int timeout)",
  dlsym: "uint64_t dlsym(uint64_t library, const char *name)",
  memcpy: "void memcpy(void *to, uint64_t from, size_t length)",
  napi_add_env_cleanup_hook: "int napi_add_env_cleanup_hook(void *env, uint64_t hook, long fd)",
  napi_remove_env_cleanup_hook:
    "int napi_remove_env_cleanup_hook(void *env, uint64_t hook, long fd)",
  napi_get_uv_event_loop: "int napi_get_uv_event_loop(void *env, void *loop)",
  uv_fileno: "int uv_fileno(uint64_t handle, void *fd)",
  uv_is_closing: "int uv_is_closing(uint64_t handle)",
  uv_handle_get_type: "int uv_handle_get_type(uint64_t handle)",
  uv_handle_size: "size_t uv_handle_size(int type)",
  uv_process_get_pid: "int uv_process_get_pid(uint64_t handle)",
};

/** koffi aborts the process if a thread is terminated while it loads. A pool's worker fills this slot. */
export const loading = { shield: <T>(load: () => T): T => load() };

/** Declaring a function is as fragile as loading, so `declare` must declare all that will be needed. */
export function loadKoffi<T>(declare: (koffi: Koffi) => T): T {
  return loading.shield(() => declare(requirePackage("koffi") as Koffi));
}

let loaded:
  | {
      env: unknown;
      errno(): number;

      functions: Record<string, Native>;
    }
  | Error
  | undefined;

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
    return loadKoffi((koffi) => {
      const library = koffi.load(null);
      const functions: Record<string, Native> = {};
      for (const [name, text] of Object.entries(DECLARATIONS)) functions[name] = library.func(text);
      return { env: koffi.node.env, errno: koffi.errno, functions };
    });
  } catch (cause) {
    return new Error(
      "Descriptors and raw sockets need the optional package koffi. " +
        (place().bundled
          ? "It is native code, which a bundle cannot hold, so it must be installed beside the bundle. "
          : "") +
        "Run: npm install koffi@3.3.4",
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

/** Calls a C function, and gives its result as it is. */
export function call(name: keyof typeof DECLARATIONS, ...args: unknown[]): number {
  return requireNative().functions[name]!(...args);
}

/** An error like Node's own for a failed system call. */
export function errnoError(syscall: string, errno: number): NodeJS.ErrnoException {
  const [code, text] = node.util.getSystemErrorMap().get(-errno) ?? [`E${errno}`, "unknown error"];
  return Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -errno, syscall });
}

/** Makes a system call. Gives its result, or minus the error number. */
export function trySyscall(name: keyof typeof DECLARATIONS, ...args: unknown[]): number {
  const result = call(name, ...args);
  return result < 0 ? -requireNative().errno() : result;
}

export function syscall(name: keyof typeof DECLARATIONS, ...args: unknown[]): number {
  const result = trySyscall(name, ...args);
  if (result < 0) throw errnoError(name, -result);
  return result;
}
