// The calls into Windows that job objects need. Handles are plain numbers, which koffi need not keep.
import { node } from "../../core/support/builtins.js";
import { RUNTIME } from "../../core/support/host.js";
import { loadKoffi, type Native } from "../../transports/descriptors/native.js";

const KERNEL32 = {
  CreateJobObjectW: "intptr_t CreateJobObjectW(void *security, void *name)",
  SetInformationJobObject:
    "int SetInformationJobObject(intptr_t job, int kind, void *value, uint32_t size)",
  QueryInformationJobObject:
    "int QueryInformationJobObject(intptr_t job, int kind, void *value, uint32_t size, void *used)",
  AssignProcessToJobObject: "int AssignProcessToJobObject(intptr_t job, intptr_t process)",
  IsProcessInJob: "int IsProcessInJob(intptr_t process, intptr_t job, void *answer)",
  TerminateJobObject: "int TerminateJobObject(intptr_t job, uint32_t code)",
  OpenProcess: "intptr_t OpenProcess(uint32_t access, int inherit, uint32_t pid)",
  GetProcessTimes:
    "int GetProcessTimes(intptr_t process, void *start, void *end, void *kernel, void *user)",
  CreateToolhelp32Snapshot: "intptr_t CreateToolhelp32Snapshot(uint32_t flags, uint32_t pid)",
  Process32FirstW: "int Process32FirstW(intptr_t snapshot, void *entry)",
  Process32NextW: "int Process32NextW(intptr_t snapshot, void *entry)",
  CloseHandle: "int CloseHandle(intptr_t handle)",
  GetModuleHandleA: "intptr_t GetModuleHandleA(const char *name)",
  GetProcAddress: "intptr_t GetProcAddress(intptr_t library, const char *name)",
};

export type Kernel = Record<keyof typeof KERNEL32, Native> & {
  /** Has a handle closed when this thread ends, even by `terminate`. Gives the way to close it sooner. */
  own(handle: number): () => void;
};

function load(): Kernel {
  return loadKoffi((koffi) => {
    const library = koffi.load("kernel32.dll");
    const calls = Object.fromEntries(
      Object.entries(KERNEL32).map(([name, text]) => [name, library.func(text)]),
    ) as Omit<Kernel, "own">;
    if (node.workerThreads.isMainThread)
      return { ...calls, own: (handle) => () => void calls.CloseHandle(handle) };
    const { env } = koffi.node;
    const [add, remove] = ["add", "remove"].map((verb) =>
      koffi
        .load(null)
        .func(`int napi_${verb}_env_cleanup_hook(void *env, intptr_t hook, intptr_t handle)`),
    );
    const close = calls.GetProcAddress(calls.GetModuleHandleA("kernel32.dll"), "CloseHandle");
    const own = (handle: number): (() => void) => {
      add!(env, close, handle);
      return () => {
        remove!(env, close, handle);
        calls.CloseHandle(handle);
      };
    };
    return { ...calls, own };
  });
}

let loaded: Kernel | null | undefined;

/** Gives null without koffi. The layouts and the calling convention used here are those of 64 bits. */
export function kernel(): Kernel | null {
  if (loaded !== undefined) return loaded;
  try {
    loaded = RUNTIME === "Node" && process.arch !== "ia32" ? load() : null;
  } catch {
    loaded = null;
  }
  return loaded;
}
