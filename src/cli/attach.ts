// A visit is made by a process of its own, in another session. If the command is killed, that one
// still closes the inspector.
import { spawn } from "node:child_process";
import { checkAnswers, PREPARE, Refusal, Unsafe } from "./refusal.js";
import { checkTarget } from "./target.js";
import type { Errand, Findings } from "./visit.js";

export const VISIT = "--visit";

type Report = { findings: Findings } | { refusal: string; unsafe?: boolean };

/** The other process's whole life. */
export async function runVisit(errand: string): Promise<void> {
  const { visit } = await import("./visit.js");
  process.stdout.on("error", () => {});
  await visit(JSON.parse(errand) as Errand, (outcome) => {
    const report: Report =
      outcome instanceof Error
        ? { refusal: outcome.message, unsafe: outcome instanceof Unsafe }
        : { findings: outcome };
    process.stdout.write(`${JSON.stringify(report)}\n`);
  });
}

async function throughVisitor(errand: Errand): Promise<Findings> {
  checkTarget(errand.pid);
  const visitor = spawn(process.execPath, [process.argv[1]!, VISIT, JSON.stringify(errand)], {
    detached: true,
    stdio: ["ignore", "pipe", "ignore"],
    env: { ...process.env, NODE_OPTIONS: "" },
  });
  // It may stay for long after its one line, to close an inspector that opens late.
  visitor.unref();
  let line = "";
  for await (const chunk of visitor.stdout.setEncoding("utf8") as AsyncIterable<string>) {
    line += chunk;
    if (chunk.endsWith("\n")) break;
  }
  const report = JSON.parse(line || '{ "refusal": "The attempt to attach was ended." }') as Report;
  if ("refusal" in report) throw new (report.unsafe === true ? Unsafe : Refusal)(report.refusal);
  const answers = report.findings.flatMap((thread) => thread.answers);
  if (answers.length === 0) {
    throw new Refusal(
      `Process ${errand.pid} does not use asyncio-ts, or has not begun to, or its version is too old.`,
    );
  }
  checkAnswers(report.findings);
  return report.findings;
}

function advised(error: unknown): unknown {
  return error instanceof Unsafe ? new Refusal(`${error.message} ${PREPARE}`) : error;
}

/** Throws if the inspector is no route to an unprepared program. */
export function checkInspectable(pid: number): void {
  try {
    checkTarget(pid);
  } catch (error) {
    throw advised(error);
  }
}

export async function attach(errand: Errand): Promise<Findings> {
  try {
    return await throughVisitor(errand);
  } catch (error) {
    throw errand.prepared === true ? error : advised(error);
  }
}
