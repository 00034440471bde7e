// Compares the recorded list of asyncio's names with CPython 3.13. With --record, writes it.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { python313 } from "../support/python.js";

const path = `${import.meta.dirname}/recorded/api.json`;
const live = execFileSync(python313.command, [`${import.meta.dirname}/api_oracle.py`], {
  env: python313.env,
  encoding: "utf8",
  timeout: 60_000,
});
if (process.argv.includes("--record")) writeFileSync(path, live);

const [theirs, recorded] = [live, readFileSync(path, "utf8")].map((text) => JSON.parse(text));
const differed = Object.keys({ ...theirs, ...recorded }).filter(
  (name) => theirs[name] !== recorded[name],
);
console.log("api", { names: Object.keys(theirs).length, differed });
if (differed.length > 0) process.exitCode = 1;
