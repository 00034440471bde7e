// Chooses the route to a program: its own socket if it has one, and else the inspector.
import { attach } from "./attach.js";
import { askDirectly, connectTo, mainIsSilent } from "./direct.js";
import { checkAnswers, Refusal } from "./refusal.js";
import type { Findings } from "./visit.js";

/** `explain` is told why the place at which a program is blocked cannot be shown. */
export async function look(
  pid: number,
  port: number | undefined,
  explain: (reason: string) => void,
): Promise<Findings> {
  const findings = await askDirectly(await connectTo(pid));
  if (findings.every(({ answers }) => answers.length === 0))
    return await attach({ pid, port, ask: "snapshot" });
  checkAnswers(findings);
  // A worker that computes is no reason to open the inspector.
  if (!mainIsSilent(findings)) return findings;
  try {
    return await attach({ pid, port, ask: "snapshot", prepared: true });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    explain(`Only the inspector can tell where the loop is blocked. ${error.message}`);
    return findings;
  }
}
