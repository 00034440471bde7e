import assert from "node:assert/strict";

/** Follows each message from the client through the server and back. */
export class Ledger {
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
    for (const [id, { queued, taken, outcome, fate }] of this.#messages) {
      assert.ok(fate, `message ${id} has no fate at the client`);
      assert.equal(taken, queued, `message ${id} was lost or invented by the queue`);
      assert.equal(
        outcome !== undefined,
        taken === true,
        `message ${id} was taken and never finished`,
      );
      if (fate !== "reset" && fate !== "cancelled")
        assert.equal(outcome, fate, `message ${id} was misreported`);
    }
    this.#messages.clear();
  }
}
