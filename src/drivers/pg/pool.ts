import { anyCancelled } from "../../core/cancels/added.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import { noop } from "../../core/support/host.js";
import type { Driver } from "../adapt.js";
import { callBack } from "../patch.js";
import { isInTransaction } from "../transactions.js";
import { streamMakers } from "./cancel-request.js";
import type { Callback, Client, Pool } from "./internals.js";
import type { PgStatement } from "./statements.js";
import { CancelledError } from "../../core/support/errors.js";

function handOver(client: Client): Client {
  const release = client.release;
  client.off("error", noop);
  client.release = (error) => {
    // Code with no `catch` gives the connection back in the middle of its transaction. Closing it rolls back.
    if (isInTransaction(client)) return release(error || anyCancelled(scopeStorage.getStore()));
    // `pool.query` closes the connection after any error, but a cancel has done it no harm.
    return release(error instanceof CancelledError ? undefined : error);
  };
  return client;
}

export function wrapConnect(
  driver: Driver<PgStatement>,
  original: Pool["connect"],
): Pool["connect"] {
  return function (this: Pool, callback) {
    const line = this._pendingQueue;
    let place: unknown;
    const ask = (): Promise<Client> =>
      new Promise((resolve, reject) => {
        const { length } = line;
        const done: Callback = (error, given) => {
          if (error) return reject(error);
          const client = given as Client;
          if (typeof this.options.stream === "function")
            streamMakers.set(client, this.options.stream);
          // The caller gets it later, and until then has no listener on it.
          resolve(client.on("error", noop));
        };
        original.call(this, done);
        if (line.length > length) place = line.at(-1);
      });
    const leave = (): void => {
      const index = line.indexOf(place);
      if (index >= 0) line.splice(index, 1);
    };
    const checkout = driver.checkOut(ask, (late) => late.off("error", noop).release(), leave);
    if (!callback) return this.Promise.resolve(checkout.then(handOver));
    return void checkout.then(
      (client) => callBack(callback, undefined, undefined, handOver(client), client.release),
      (error: unknown) => callBack(callback, undefined, error, undefined, noop),
    );
  };
}
