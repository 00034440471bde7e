// A visit is made by a process of its own, in another session. If the command is killed, that one
// still closes the inspector.
import { spawn } from "node:child_process";
import { VERSION } from "../inspect/remote-format.js";
import { checkTarget, Refusal } from "./target.js";
import type { Errand, Findings } from "./visit.js";

export const VISIT = "--visit";

type Report = { findings: Findings } | { refusal: string };

/** The other process's whole life. */
export async function runVisit(errand: string): Promise<void> {
  const { visit } = await import("./visit.js");
  process.stdout.on("error", () => {});
  await visit(JSON.parse(errand) as Errand, (outcome) => {
    const report: Report =
      outcome instanceof Error ? { refusal: outcome.message } : { findings: outcome };
    process.stdout.write(`${JSON.stringify(report)}\n`);
  });
}

export async function attach(errand: Errand): Promise<Findings> {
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
  if ("refusal" in report) throw new Refusal(report.refusal);
  const answers = report.findings.flatMap((thread) => thread.answers);
  if (answers.length === 0) {
    throw new Refusal(
      `Process ${errand.pid} does not use asyncio-ts, or has not begun to, or its version is too old.`,
    );
  }
  for (const { version, error } of answers) {
    if (version !== VERSION)
      throw new Refusal("Use the command of the asyncio-ts that the program uses.");
    if (error !== undefined) throw new Refusal(`The program could not answer: ${error}`);
  }
  return report.findings;
}
