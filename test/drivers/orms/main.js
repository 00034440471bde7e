// Runs the cases and the matrix on one layer. Usage: node main.js LAYER [unadapted], with PGHOST and the rest set.
import pg from "pg";
import { run } from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/pg";
import { busyConnections, column } from "../../support/postgres.js";
import { printMatrix, runMatrix } from "../matrix.js";
import { casesOf } from "./cases.js";
import { LAYERS } from "./layers.js";

const name = process.argv[2];
const adapted = process.argv[3] !== "unadapted";
if (adapted) makeCancellable(pg);

const layer = await LAYERS[name]();
const outcome = await runMatrix({
  ...layer,
  written: () => column(undefined, "SELECT id FROM marks"),
  busy: () => busyConnections(),
});
for (const [title, body] of Object.entries(adapted ? casesOf(name) : {})) {
  try {
    await run(() => body(layer, LAYERS[name]), { handleSignals: false });
  } catch (error) {
    outcome.faults.push(`${title}: ${error.stack}`);
  }
}
printMatrix(outcome);
await layer.close();
