import type { ChildProcess } from "node:child_process";
import { node } from "../../core/support/builtins.js";
import { noop } from "../../core/support/host.js";
import type { Group } from "../process-group.js";
import { jobOf } from "./job.js";
import { kernel } from "./kernel.js";

let warned = false;

/** `taskkill` finds descendants by their parents, so it misses those whose parent has ended. */
function killTree(child: ChildProcess): void {
  // The id of a child that has ended may be somebody else's.
  if (child.exitCode !== null || child.signalCode !== null) return;
  const { status } = node.childProcess.spawnSync(
    `${process.env["SystemRoot"] ?? "C:\\Windows"}\\System32\\taskkill.exe`,
    ["/pid", String(child.pid), "/t", "/f"],
    { stdio: "ignore", windowsHide: true, timeout: 10_000 },
  );
  // 128 says that there is no such process.
  if (status === 0 || status === 128 || warned) return;
  warned = true;
  process.emitWarning(
    `The descendants of process ${child.pid} may still be running: taskkill could not end them.` +
      (kernel() === null ? " With koffi they always end. Run: npm install koffi@3.3.4" : ""),
    { code: "ASYNCIO_DESCENDANTS_LEFT" },
  );
}

/** Windows has no signals to send: each of them ends the whole group at once. */
export function windowsGroup(child: ChildProcess, detached: boolean): Group {
  const calls = kernel();
  return (
    (calls && jobOf(calls, child.pid!, detached)) ?? {
      signal: () => killTree(child),
      isAlive: () => false,
      release: noop,
    }
  );
}
