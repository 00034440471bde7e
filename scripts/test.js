// Runs the test files whose paths contain one of the arguments, or all of them.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";

process.chdir(`${import.meta.dirname}/..`);

const wanted = process.argv.slice(2);
const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((file) => `test/${file}`)
  .filter((file) => file.endsWith(".test.js") && !file.includes("node_modules"))
  .filter((file) => wanted.length === 0 || wanted.some((part) => file.includes(part)));

const flags = [
  "--expose-gc",
  "--test",
  "--test-reporter=spec",
  "--test-concurrency=2",
  `--test-timeout=${process.env.TEST_TIMEOUT ?? 120_000}`,
];
const { status } = spawnSync(process.execPath, [...flags, ...files], { stdio: "inherit" });
process.exit(status ?? 1);
