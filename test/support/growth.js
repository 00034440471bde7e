// Each call runs 100,000 rounds in one task, half of them cancelled, beside things that never end.
import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { growthOver, notEmulated, onNode, real } from "./harness.js";

const ROUNDS = 100_000;
const BATCH = 2000;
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
        const growth = await growthOver(ROUNDS / BATCH, async () => {
          for (let round = 0; round < BATCH; round++) {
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
          // The work of the last round may still be ending.
          while (aio.allTasks().size > 1) await aio.sleep(0);
        });
        assert.equal(cancels, (ROUNDS + BATCH) / 2);
        assert.ok(growth < SLACK, `it grew by ${growth} bytes`);
      },
    );
  }
}
