import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { EMULATOR, onNode, WINDOWS } from "./harness.js";
import { scratchFolder } from "./network.js";
import { ROOT } from "./programs.js";

export const onLinux = { skip: process.platform !== "linux" && "it needs Linux" };

/** Real pipes, descriptors and raw sockets. */
export const withKoffi = { skip: onLinux.skip || onNode.skip };

export const openDescriptors = () => readdirSync("/proc/self/fd").length;

/** This process's children, zombies included. */
export const children = () =>
  readdirSync("/proc").filter((pid) => statOf(pid)?.parent === process.pid);

function statOf(pid) {
  try {
    const [state, parent] = readFileSync(`/proc/${Number(pid)}/stat`, "latin1")
      .split(") ")
      .at(-1)
      .split(" ");
    return { state, parent: Number(parent) };
  } catch {
    return undefined;
  }
}

export function isRunning(pid) {
  if (!WINDOWS) return ![undefined, "Z"].includes(statOf(pid)?.state);
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Waits for a process that is not our child, whose end nothing announces. */
export async function untilEnded(pid) {
  const patience = performance.now() + 10_000;
  while (isRunning(pid)) {
    if (performance.now() > patience) {
      process.kill(pid, "SIGKILL");
      throw new Error(`Process ${pid} was left running.`);
    }
    await new Promise((resolve) => setImmediate(resolve));
  }
}

/** Installs the library's code in `folder`, with none of its dependencies. */
export function copyLibrary(folder) {
  const target = `${folder}/node_modules/asyncio-ts`;
  mkdirSync(target, { recursive: true });
  const filter = (path) => !/dist[\\/](types|bundlers|browser|workerd|src)$/.test(path);
  for (const part of ["package.json", "dist"])
    cpSync(`${ROOT}/${part}`, `${target}/${part}`, { recursive: true, filter });
}

/** A project that has the library and none of its optional dependencies. */
export function projectWithoutKoffi(context) {
  const folder = scratchFolder(context);
  copyLibrary(folder);
  // An emulator has koffi's addon on its NODE_PATH, where any project would find it.
  if (EMULATOR) rmSync(`${folder}/node_modules/asyncio-ts/dist/vendor/koffi.cjs`);
  return folder;
}
