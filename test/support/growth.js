// Each call runs 100,000 rounds in one task, half of them cancelled, beside things that never end.
import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { collectUntil, heapUsed, notEmulated, onNode, real } from "./harness.js";

const ROUNDS = 100_000;
/** A leak of one small object a round would be several times this. */
const SLACK = 1_000_000;

export const never = new Promise(() => {});
export const { signal } = new AbortController();
export const discard = () => {};

/** Each call is given a `step`: a library wait, in which every other round is cancelled. */
export function keepNothing(calls) {
  for (const [name, call] of Object.entries(calls)) {
    real(
      `${name}: ${ROUNDS} rounds keep nothing`,
      { ...onNode, ...notEmulated("too many rounds") },
      async () => {
        const self = aio.currentTask();
        let cancels = 0;
        const rounds = async (count) => {
          for (let round = 0; round < count; round++) {
            const step = () => (round % 2 === 1 && self.cancel(), aio.sleep(0));
            try {
              await call(step);
              await aio.sleep(0);
            } catch (error) {
              if (!(error instanceof aio.CancelledError)) throw error;
              cancels++;
              self.uncancel();
            }
          }
        };
        await rounds(2000);
        const before = heapUsed();
        await rounds(ROUNDS);
        assert.equal(cancels, (ROUNDS + 2000) / 2);
        // The work of the last round may still be ending.
        while (aio.allTasks().size > 1) await aio.sleep(0);
        await collectUntil(() => heapUsed() - before < SLACK);
      },
    );
  }
}
