// A real MariaDB in a folder of its own, reached by a Unix socket.
import assert from "node:assert/strict";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import mysql from "mysql2/promise";
import { needs } from "./network.js";
import { start } from "./programs.js";

/** Debian keeps the server off an ordinary user's PATH. */
const SERVER = existsSync("/usr/sbin/mariadbd") ? "/usr/sbin/mariadbd" : "mariadbd";

export const needsMariadb = () => needs(SERVER);

/** Gives the `options` that point `mysql2` at the new server, and `stop()`. */
export async function startMariadb(more = []) {
  const folder = mkdtempSync(`${tmpdir()}/aio-maria-`);
  const socketPath = `${folder}/socket`;
  const settings = [
    "--no-defaults",
    `--datadir=${folder}/data`,
    `--tmpdir=${folder}`,
    "--innodb-log-file-size=8M",
    "--innodb-buffer-pool-size=32M",
    "--innodb-flush-log-at-trx-commit=0",
    ...(process.getuid() === 0 ? ["--user=root"] : []),
  ];
  let server;
  async function stop() {
    server?.child.kill("SIGKILL");
    await server?.ended;
    rmSync(folder, { recursive: true, force: true });
  }
  try {
    const setup = [...settings, "--auth-root-authentication-method=normal", "--skip-name-resolve"];
    const { code, stderr } = await start("mariadb-install-db", setup).ended;
    assert.equal(code, 0, stderr);
    const serve = [...settings, "--skip-networking", `--socket=${socketPath}`, ...more];
    server = start(SERVER, serve, { timeout: 1_200_000 });
    await server.printed(/ready for connections/);
  } catch (error) {
    await stop();
    throw error;
  }
  return { options: { socketPath, user: "root", database: "test" }, stop };
}

/** Asks on a connection of its own, so it sees only what is committed. Gives one column. */
export async function column(options, sql, index = 0) {
  const connection = await mysql.createConnection(options);
  try {
    const [rows] = await connection.query({ sql, rowsAsArray: true });
    return Array.isArray(rows) ? rows.map((row) => row[index]) : undefined;
  } finally {
    await connection.end();
  }
}

/** The queries of the other connections that are at work. One that is only in a transaction counts too. */
export async function busyConnections(options) {
  const [status] = await column(options, "SHOW ENGINE INNODB STATUS", 2);
  const working = await column(
    options,
    `SELECT info FROM information_schema.processlist
     WHERE info IS NOT NULL AND id <> CONNECTION_ID()`,
  );
  // `innodb_trx` would be plainer, but is a cache that frequent readers keep stale.
  return [...working, ...(status.match(/TRANSACTION \S+, ACTIVE/g) ?? [])];
}
