import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { notEmulated, onNode } from "../support/harness.js";
import { onLinux } from "../support/processes.js";
import { ROOT, start } from "../support/programs.js";

export const options = {
  skip: onLinux.skip || onNode.skip,
  ...notEmulated("the process is the emulator, and not Node"),
};

export const CLI = `${ROOT}/dist/cli.js`;

export const cli = (...args) => start(process.execPath, [CLI, ...args.map(String)]).ended;

/** Runs `use` beside service.js. `--inspect-port=0` keeps tests from meeting on one port. */
export async function withService(use, flags = ["--inspect-port=0"], env = {}) {
  const service = start(process.execPath, [...flags, "test/cli/service.js"], {
    stdio: ["pipe", "pipe", "pipe", "pipe"],
    env: { ...process.env, ...env },
  });
  const order = (name, sign = new RegExp(`did ${name}`)) => {
    service.child.stdin.write(`${name}\n`);
    return service.printed(sign);
  };
  try {
    await service.printed(/ready/);
    await use({ ...service, pid: service.child.pid, order });
  } finally {
    service.child.kill("SIGKILL");
    await service.ended;
  }
}

/** How many TCP ports the process listens on, as the kernel tells. */
export function ports(pid) {
  const rows = readFileSync("/proc/net/tcp", "utf8")
    .split("\n")
    .map((row) => row.trim().split(/\s+/));
  const listening = rows.filter((row) => row[3] === "0A").map((row) => `socket:[${row[9]}]`);
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      return listening.includes(readlinkSync(`/proc/${pid}/fd/${fd}`));
    } catch {
      return false;
    }
  }).length;
}
