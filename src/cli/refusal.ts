import { type Answer, VERSION } from "../inspect/remote-format.js";

/** A failure whose message is all that the user needs. */
export class Refusal extends Error {}

/** A refusal to use the inspector, which a prepared program does not need. */
export class Unsafe extends Refusal {}

export const PREPARE =
  "Start the program with ASYNCIO_INSPECT=1, and the command needs no inspector.";
export const WRONG_VERSION = "Use the command of the asyncio-ts that the program uses.";

export function checkAnswers(findings: { answers: Answer[] }[]): void {
  for (const { version, error } of findings.flatMap((thread) => thread.answers)) {
    if (version !== VERSION) throw new Refusal(WRONG_VERSION);
    if (error !== undefined) throw new Refusal(`The program could not answer: ${error}`);
  }
}
