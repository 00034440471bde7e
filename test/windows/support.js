import { mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { scratchFolder } from "../support/network.js";

export const NODE = process.execPath;

/** A scratch folder with these files. Gives the path of a name in it. */
export function files(context, texts) {
  const folder = scratchFolder(context);
  for (const [name, text] of Object.entries(texts)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return (name = "") => join(folder, name);
}

export const CTRL_C = 0;
export const CTRL_BREAK = 1;
export const CONSOLE_CLOSED = 2;
/** STATUS_CONTROL_C_EXIT */
export const ENDED_FROM_CONSOLE = 0xc000013a;

/** Gives one child a console event as the console does: on a new thread that runs its CtrlRoutine. */
export function sendConsoleEvent({ pid }, event) {
  const kernel = createRequire(import.meta.url)("koffi").load("kernel32.dll");
  const call = (name, ...args) =>
    kernel.func(
      name,
      "intptr_t",
      args.map((arg) => (typeof arg === "string" ? "str" : "intptr_t")),
    )(...args);
  const routine = call("GetProcAddress", call("GetModuleHandleA", "kernelbase.dll"), "CtrlRoutine");
  const child = call("OpenProcess", 0x1fffff, 0, pid);
  const thread = routine && call("CreateRemoteThread", child, 0, 0, routine, event, 0, 0);
  for (const handle of [child, thread]) call("CloseHandle", handle);
  if (!thread) throw new Error(`Process ${pid} could not be given a console event.`);
}
