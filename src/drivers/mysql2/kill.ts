// Sends KILL QUERY from a connection of its own. That names only a connection, by a number that each
// server counts for itself, so most of this is about hitting nothing else.
import { PATIENCE } from "../../core/scheduling/overdue.js";
import { node } from "../../core/support/builtins.js";
import { clearTimeout, noop, setTimeout } from "../../core/support/host.js";
import { type Callback, classOf, type Config, type Connection, type Step } from "./internals.js";
import { namesWritten } from "./killing.js";
import { ask, ownQuery } from "./own-queries.js";

/** A statement, as a kill sees it. */
export interface Target {
  readonly connection: Connection;
  readonly sql: string;
  /** Whether it is at the server, and nothing else of its connection is. */
  isAlone(): boolean;
  /** Settles when the driver has its outcome. */
  readonly over: Promise<unknown>;
  /** Set once a kill has been sent while it ran. Gives whether the server could undo all of it. */
  hit: Promise<boolean> | undefined;
  /** It has been found to change a table that cannot roll back. */
  spared: boolean;
}

const NOT_COMPLETE_ROLLBACK = "1196";
const WHICH_SERVER = "SELECT CONCAT_WS(' ', @@hostname, @@port, @@server_id)";

const servers = new WeakMap<Connection, Promise<unknown>>();

/** Asks, once, which server a connection leads to. Behind a load balancer the next may lead to another. */
export function learnServer(connection: Connection): void {
  if (!servers.has(connection)) servers.set(connection, ask(connection, WHICH_SERVER).catch(noop));
}

/** Closes a connection, and fails whatever waits on it. */
export function drop(connection: Connection): void {
  const error = new Error("The connection was closed, since its server did not answer a cancel.");
  connection.on("error", noop);
  connection._handleFatalError(Object.assign(error, { code: "PROTOCOL_CONNECTION_LOST" }));
  connection.destroy();
  connection.stream.destroy();
}

/** A name may stand for several servers, so this goes to the address that `connection` reached. */
function openBeside(connection: Connection): Connection | undefined {
  const { config, stream } = connection;
  // A ready-made stream cannot be opened a second time.
  if (config.stream && typeof config.stream !== "function") return undefined;
  const copy = Object.assign(Object.create(Object.getPrototypeOf(config)) as Config, config);
  const { remoteAddress: host, remotePort: port } = stream;
  if (!config.stream && host !== undefined && port !== undefined)
    Object.assign(copy, { stream: () => node.net.connect({ host, port, noDelay: true }) });
  return new (classOf(connection))({ config: copy }).on("error", noop);
}

/** Keeps the connection's later commands back, until the function that it gives is called. */
function holdBack(target: Target): () => void {
  const { connection } = target;
  let open = false;
  const gate: Step = { onResult: noop, execute: () => open };
  // Some servers keep a kill that comes just after its statement for the next, so this takes that too.
  target.hit = new Promise((resolve) => {
    const done: Callback = (_, warnings = []) =>
      resolve(!(warnings as string[][]).some(([, code]) => code === NOT_COMPLETE_ROLLBACK));
    connection._commands.unshift(ownQuery(connection, "SHOW WARNINGS", done));
  });
  connection._commands.unshift(gate);
  return () => {
    open = true;
    if (connection._command === gate) connection.handlePacket();
  };
}

/** A kill would leave MyISAM and its like half changed. */
async function changesForGood(killer: Connection, { connection, sql }: Target): Promise<boolean> {
  const names = namesWritten(sql).map((name) => `_utf8mb4 x'${Buffer.from(name).toString("hex")}'`);
  if (names.length === 0) return false;
  const found = await ask(
    killer,
    `SELECT 1 FROM information_schema.tables JOIN information_schema.engines USING (engine)
     WHERE table_name IN (${names.join()}) AND transactions <> 'YES' AND (table_schema IN (${names.join()})
       OR table_schema = (SELECT db FROM information_schema.processlist WHERE id = ${connection.threadId}))
     LIMIT 1`,
  );
  return found !== undefined;
}

async function killFrom(killer: Connection, target: Target): Promise<void> {
  const { connection } = target;
  const reached = await ask(killer, WHICH_SERVER).catch(noop);
  if (reached !== (await servers.get(connection)) || !target.isAlone()) return;
  target.spared = await changesForGood(killer, target);
  if (target.spared || !target.isAlone()) return;
  const letGo = holdBack(target);
  try {
    await ask(killer, `KILL QUERY ${connection.threadId}`);
  } catch (error) {
    if ((error as { fatal?: boolean }).fatal) {
      // The kill may yet arrive, at any time, so nothing may follow on that connection.
      await target.over;
      return drop(connection);
    }
  }
  letGo();
}

/** Settles once no kill is on its way. */
export async function kill(target: Target): Promise<void> {
  const killer = openBeside(target.connection);
  if (killer === undefined) return;
  const limit = setTimeout(() => drop(killer), PATIENCE);
  killer.stream.once("close", () => clearTimeout(limit));
  // It always says goodbye, since a server blocks a host that breaks off too many handshakes.
  const killing = killFrom(killer, target).finally(() => killer.end(noop));
  await Promise.race([killing, target.over]);
  if (target.hit !== undefined) await killing;
}
