import assert from "node:assert/strict";
import { sleep } from "asyncio-ts";

/** Waits for a condition that should soon hold. */
export async function settled(complaint, holds) {
  for (let tries = 0; !holds(); tries++) {
    assert.ok(tries < 1000, complaint);
    await sleep(10);
  }
}

/**
 * Follows each message from the client through the server and back. A subclass has the `totals`,
 * and a `check(id, steps)` of what happened to one message.
 */
export class Ledger {
  #messages = new Map();

  open() {
    const id = ++this.totals.sent;
    this.#messages.set(id, {});
    return id;
  }

  /** Each step happens to a message at most once. */
  note(id, step, value = true) {
    const message = this.#messages.get(id);
    assert.ok(
      message && !(step in message),
      `message ${id} had its ${step} twice, or was never sent`,
    );
    message[step] = value;
    if (step === "fate") this.totals[value]++;
  }

  /** Checks and forgets all messages, when none is under way. */
  settle() {
    for (const [id, steps] of this.#messages) {
      assert.ok(steps.fate, `message ${id} has no fate at the client`);
      this.check(id, steps);
    }
    this.#messages.clear();
  }
}

export class Messages extends Ledger {
  totals = {
    sent: 0,
    answered: 0,
    timedOut: 0,
    dropped: 0,
    reset: 0,
    cancelled: 0,
    readsInterrupted: 0,
    workersCancelled: 0,
  };

  check(id, { queued, taken, outcome, fate }) {
    assert.equal(taken, queued, `message ${id} was lost or invented by the queue`);
    assert.equal(
      outcome !== undefined,
      taken === true,
      `message ${id} was taken and never finished`,
    );
    if (fate !== "reset" && fate !== "cancelled")
      assert.equal(outcome, fate, `message ${id} was misreported`);
  }
}
