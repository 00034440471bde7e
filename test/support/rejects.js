// Both harnesses pass these on, so nothing here may need Node.
import assert from "node:assert/strict";
import { CancelledError } from "asyncio-ts";

/** Like `assert.rejects`, for any thenable, and gives the error. */
export async function rejects(work, expected) {
  // asyncio-ts: off, since this is meant to catch a cancel.
  let caught;
  await assert.rejects(async () => {
    try {
      await (typeof work === "function" ? work() : work);
    } catch (error) {
      throw (caught = error);
    }
  }, expected);
  return caught;
}

export const cancelled = (work) => rejects(work, CancelledError);
