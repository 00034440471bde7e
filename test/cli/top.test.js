// In a real pseudo-terminal, whose screen tmux keeps.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { CLI, options, ports, withService } from "./support.js";

const missing = spawnSync("tmux", ["-V"]).status !== 0;
if (missing && process.env.REQUIRE_PEERS) throw new Error("tmux is required, and does not run.");

/** Runs `top` from a shell, which afterwards tells how it ended and whether the terminal is as it was. */
const inTerminal = (name, use, flags, env) =>
  test(name, { skip: options.skip || (missing && "tmux is not installed") }, (context) =>
    withService(
      async (service) => {
        const folder = scratchFolder(context);
        const tmux = (...args) =>
          String(execFileSync("tmux", ["-S", `${folder}/tmux`, "-f", "/dev/null", ...args]));
        const script =
          'echo before; was=$(stty -g); "$@"; echo "code $?"; [ "$was" = "$(stty -g)" ] && echo restored; read line';
        const command = [
          "env",
          `TMPDIR=${folder}`,
          process.execPath,
          CLI,
          "top",
          String(service.pid),
        ];
        tmux("new-session", "-d", "-x", "100", "-y", "30", "sh", "-c", script, "sh", ...command);
        async function shows(pattern) {
          let screen;
          for (let look = 0; look < 600; look++, await pause(50)) {
            screen = tmux("capture-pane", "-p");
            if (pattern.test(screen)) return screen;
          }
          assert.match(screen, pattern);
        }
        try {
          await shows(/13 tasks/);
          assert.deepEqual([ports(service.pid), readdirSync(folder)], [0, ["tmux"]]);
          await use({ ...service, tmux, shows, type: (...keys) => tmux("send-keys", ...keys) });
          await shows(/^before\n[^]*restored/);
          assert.equal(tmux("display", "-p", "#{alternate_on}#{cursor_flag}#{wrap_flag}"), "011\n");
        } finally {
          tmux("kill-server");
        }
      },
      flags,
      env,
    ),
  );

inTerminal(
  "top groups, sorts and filters, fits the window, and quits",
  async ({ shows, type, tmux }) => {
    const screen = await shows(/WAITS FOR\n +10 .*worker-0 +an item from a Queue/);
    assert.match(screen, /evil\\u001b\[2J.* Lock held by holder/);
    type("s");
    await shows(/WAITS FOR\n +1 .*holder +sleep\(3600000\)[^]*sort \(age\)/);
    type("/", "l", "o", "c", "q", "BSpace", "k", "Enter");
    await shows(/WAITS FOR\n.*Lock held by holder\n+q quit.*filter \(lock\)/);
    type("/", "Enter");
    tmux("resize-window", "-x", "40", "-y", "7");
    await shows(/^pid \d+.*\n\nTASKS.*\n.*\n.*\nand 2 more\nq quit.*\n$/);
    type("q");
    await shows(/code 0/);
  },
);

inTerminal(
  "top shows failures, pools and overdue cancels, until the program ends",
  async ({ order, shows, child }) => {
    for (const name of ["stubborn", "fail"]) await order(name);
    await shows(/RECENT FAILURES\n.* ago +parser: SyntaxError/);
    await order("pool");
    await shows(/ThreadPoolExecutor: 1 of 1 workers busy, 2 queued/);
    await shows(/OVERDUE CANCELS\ntask stubborn/);
    child.kill("SIGKILL");
    await shows(/Process \d+ has (ended|closed the connection)/);
  },
);

inTerminal("top shows where a blocked program is stuck", async ({ order, shows, type, pid }) => {
  await order("spin", /spinning/);
  await shows(
    /No answer for.*\nThe loop is blocked in synchronous code:\n +spin at test\/cli\/service.js/,
  );
  assert.equal(ports(pid), 0);
  type("C-c");
});

inTerminal(
  "top restores the terminal on SIGTERM, and keeps no program alive",
  async ({ tmux, shows, child, ended }) => {
    const shell = tmux("display", "-p", "#{pane_pid}").trim();
    process.kill(Number(execFileSync("cat", [`/proc/${shell}/task/${shell}/children`])));
    await shows(/code 143/);
    child.stdin.end();
    assert.equal((await ended).code, 0);
  },
);

inTerminal(
  "top follows a prepared program whose inspector may not be opened",
  async ({ order, shows, type }) => {
    await order("fail");
    await shows(/RECENT FAILURES\n.* ago +parser: SyntaxError/);
    await order("spin", /spinning/);
    await shows(/No answer for.*\n.*would listen on 127\.0\.0\.2/);
    type("q");
  },
  ["--inspect-port=127.0.0.2:0"],
  { ASYNCIO_INSPECT: "1" },
);
