// Runs whole programs, for what only a process can show: exits, signals and output.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { resolve } from "node:path";
import { EMULATOR, RUNTIME, SLOWNESS, test } from "./harness.js";

export const ROOT = resolve(import.meta.dirname, "../..");

/** Starts a process. `printed(pattern)` waits for output, and `ended` for the end. */
export function start(command, args, options) {
  const child = spawn(command, args, {
    cwd: ROOT,
    timeout: 120_000 * SLOWNESS,
    killSignal: "SIGKILL",
    ...options,
  });
  // Deno's own method sends only the first signal that it is given.
  if (RUNTIME === "deno")
    child.kill = (signal) =>
      child.exitCode === null && child.signalCode === null && process.kill(child.pid, signal);
  const output = { stdout: "", stderr: "" };
  const changes = new EventEmitter();
  let closed = false;
  for (const name of ["stdout", "stderr"]) {
    child[name]?.setEncoding("utf8").on("data", (text) => {
      output[name] += text;
      changes.emit("change");
    });
  }
  const ended = once(child, "close").then(([code, signal]) => {
    closed = true;
    changes.emit("change");
    return { ...output, code, signal };
  });
  async function printed(pattern) {
    for (;;) {
      const match = pattern.exec(output.stdout) ?? pattern.exec(output.stderr);
      if (match) return match;
      if (closed)
        throw new Error(`It ended without printing ${pattern}:\n${output.stdout}${output.stderr}`);
      await once(changes, "change");
    }
  }
  return { child, printed, ended };
}

/** Starts a module given as text, with the library in scope as `aio`. */
export function program(source, options) {
  const text = `import * as aio from "asyncio-ts";\n${source}`;
  const evaluate = {
    node: ["--input-type=module", "--eval"],
    bun: ["--eval"],
    deno: ["eval", "--no-lock"],
  }[RUNTIME];
  return start(process.execPath, [...evaluate, text], options);
}

/** The arguments that make this runtime run a file, which may use TypeScript. */
export const RUN_FILE = {
  // tsx needs esbuild, which does not run under Wine. The Node there strips types by itself.
  node:
    EMULATOR === "wine"
      ? ["--experimental-transform-types", "--disable-warning=ExperimentalWarning"]
      : ["--import", "tsx"],
  bun: [],
  deno: ["run", "--allow-all", "--no-lock"],
}[RUNTIME];

export function script(path, args = [], options = {}) {
  return start(process.execPath, [...RUN_FILE, path, ...args], options);
}

export function example(name, args = [], options = {}) {
  return script(`examples/${name}.ts`, args, options);
}

/** Tests that each example prints what its pattern says, and nothing else, and exits cleanly. */
export function printsExactly(patterns, options = {}) {
  for (const [name, pattern] of Object.entries(patterns)) {
    test(`example ${name}`, options, async () => {
      const { stdout, stderr, code } = await example(name).ended;
      assert.deepEqual([stderr, code], ["", 0]);
      assert.match(stdout, pattern);
    });
  }
}
