// Usage: node main.js LAYER SERVER, where SERVER is mysql2's options as JSON.
// asyncio-ts: off
import mysql from "mysql2";
import { timeout } from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/mysql2";
import { busyConnections, column } from "../../support/mariadb.js";
import { printMatrix, runMatrix } from "../matrix.js";
import { LAYERS } from "./layers.js";

const server = JSON.parse(process.argv[3]);
makeCancellable(mysql);
const layer = await LAYERS[process.argv[2]](server);
const busy = () => busyConnections(server);
const written = () => column(server, "SELECT id FROM marks");
const outcome = await runMatrix({ ...layer, written, busy });

// The caller hears only once the server has ended the query, so this is the most that that took.
const DEADLINE = 50;
const began = performance.now();
const error = await timeout(DEADLINE, async () => layer.query("SELECT SLEEP(60)")).catch((e) => e);
outcome.lateBy = Math.round(performance.now() - began - DEADLINE);
if (error.stopped !== true) outcome.faults.push(`a slow query gave ${String(error)}`);
for (const query of await busy()) outcome.faults.push(`a slow query left ${query}`);

printMatrix(outcome);
await layer.close();
