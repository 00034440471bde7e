import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";

const CONNECTIONS = 2;

/** A pool of plain promises, which no cancel can reach. It records its transactions in the ledger. */
export class Database {
  #free = CONNECTIONS;
  #waiters = [];

  constructor(ledger, random) {
    Object.assign(this, { ledger, random });
  }

  get idle() {
    return this.#free === CONNECTIONS;
  }

  async connect(id) {
    if (this.#free > 0) this.#free--;
    else await new Promise((resolve) => this.#waiters.push(resolve));
    await pause(this.random.below(4));
    let [inTransaction, released] = [false, false];
    return {
      query: async (sql) => {
        if (sql === "COMMIT") this.ledger.note(id, "committed");
        if (sql === "ROLLBACK") this.ledger.totals.rolledBack++;
        inTransaction = sql !== "COMMIT" && sql !== "ROLLBACK";
        await pause(this.random.below(4));
      },
      release: () => {
        assert.ok(!inTransaction && !released, `order ${id} released its connection wrongly`);
        released = true;
        if (this.#waiters.length > 0) this.#waiters.shift()();
        else this.#free++;
      },
    };
  }
}
