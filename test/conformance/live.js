// Compares the library with CPython 3.13, trace for trace.
// Usage: npm run conformance -- [--count 20000] [--seed 1] [--suite tasks] [--record]
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { python313 } from "../support/python.js";
import "./api-live.js";
import { recordingOf, SUITES } from "./suites.js";

const BATCH = 1000;
const RECORDED = 300;

const { values: options } = parseArgs({
  options: {
    count: { type: "string", default: "20000" },
    seed: { type: "string", default: "1" },
    suite: { type: "string" },
    record: { type: "boolean" },
  },
});

function* askOracle(name, generate) {
  for (let first = Number(options.seed); ; first += BATCH) {
    const programs = Array.from({ length: BATCH }, (_, index) => generate(first + index));
    const output = execFileSync(python313.command, [`${import.meta.dirname}/${name}_oracle.py`], {
      env: python313.env,
      input: programs.map((program) => JSON.stringify(program)).join("\n"),
      maxBuffer: 2 ** 30,
      timeout: 60_000,
    });
    for (const [index, line] of String(output).trim().split("\n").entries()) {
      yield { seed: first + index, program: programs[index], ...JSON.parse(line) };
    }
  }
}

function showDifference({ seed, program, trace }, ours) {
  const at = Math.max(
    0,
    [...trace, undefined].findIndex((line, index) => line !== ours[index]),
  );
  console.log(`Seed ${seed} differs at line ${at}.\n${JSON.stringify(program)}`);
  console.log("both:   ", trace.slice(Math.max(0, at - 12), at).join(" | "));
  console.log("CPython:", trace.slice(at, at + 5).join(" | "));
  console.log("library:", ours.slice(at, at + 5).join(" | "));
}

async function compare(name, { generate, execute }) {
  const tally = { matched: 0, differed: 0, lines: 0, reports: {}, leftOut: {} };
  const recording = [];
  for (const answer of askOracle(name, generate)) {
    if (answer.leftOut) {
      tally.leftOut[answer.leftOut] = (tally.leftOut[answer.leftOut] ?? 0) + 1;
      continue;
    }
    const ours = await execute(answer.program);
    if (ours.join("\n") === answer.trace.join("\n")) tally.matched++;
    else if (++tally.differed <= 3) showDifference(answer, ours);
    tally.lines += answer.trace.length;
    for (const line of answer.trace) {
      const kind = /^report ([a-z]+)/i.exec(line)?.[1];
      if (kind) tally.reports[kind] = (tally.reports[kind] ?? 0) + 1;
    }
    if (recording.length < RECORDED) recording.push(JSON.stringify([answer.seed, answer.trace]));
    if (tally.matched + tally.differed >= Number(options.count)) break;
  }
  if (options.record) writeFileSync(recordingOf(name), `${recording.join("\n")}\n`);
  console.log(name, tally);
  if (tally.differed > 0) process.exitCode = 1;
}

// Generated programs swallow cancels on purpose.
process.removeAllListeners("warning");
for (const name of options.suite ? [options.suite] : Object.keys(SUITES))
  await compare(name, SUITES[name]);
