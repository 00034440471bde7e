// Runs the test files whose paths contain one of the arguments, or all of them.
// Usage: npm test -- [--on node@24 | bun@1 | deno@2 | arm64 | windows] [--loader] [part-of-a-path...]
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { parseArgs } from "node:util";
import { EMULATORS } from "./emulators.js";
import { runtime } from "./runtimes.js";

process.chdir(`${import.meta.dirname}/..`);

const { values, positionals: wanted } = parseArgs({
  allowPositionals: true,
  options: { on: { type: "string" }, loader: { type: "boolean" } },
});
const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((file) => `./test/${file}`)
  .filter((file) => file.endsWith(".test.js"))
  .filter((file) => wanted.length === 0 || wanted.some((part) => file.includes(part)));

if (values.loader) process.env.TEST_LOADER = "1";

const emulator = EMULATORS[values.on];
const limit = process.env.TEST_TIMEOUT ?? (values.on === "arm64" ? 900_000 : 600_000);
/** The command lines for each runtime. Only Node gives each file a process by itself. */
const RUNS = {
  node: [
    [
      ...(values.loader ? ["--import=asyncio-ts/register"] : []),
      "--expose-gc",
      "--test",
      "--test-reporter=spec",
      "--test-concurrency=2",
      `--test-timeout=${limit}`,
      ...files,
    ],
  ],
  bun: files.map((file) => ["--expose-gc", "test", `--timeout=${limit}`, file]),
  deno: files.map((file) => [
    "test",
    "--allow-all",
    "--no-check",
    "--no-lock",
    "--v8-flags=--expose-gc",
    file,
  ]),
};

if (emulator) {
  process.exitCode = (await emulator(RUNS.node[0])) === 0 ? 0 : 1;
} else {
  const binary = values.on ? runtime(values.on) : process.execPath;
  const name = values.on?.split("@")[0] ?? "node";
  for (const args of RUNS[name]) {
    const timeout = name === "node" ? undefined : 3 * Number(limit);
    if (spawnSync(binary, args, { stdio: "inherit", timeout, killSignal: "SIGKILL" }).status !== 0)
      process.exitCode = 1;
  }
}
