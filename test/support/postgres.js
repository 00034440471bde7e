// A real Postgres in a folder of its own, reached by a Unix socket.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import pg from "pg";
import { HOST, needs } from "./network.js";
import { start } from "./programs.js";

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
function program(name) {
  const root = "/usr/lib/postgresql";
  const versions = existsSync(root) ? readdirSync(root).sort((a, b) => b - a) : [];
  return versions.map((version) => `${root}/${version}/bin/${name}`).find(existsSync) ?? name;
}

export const needsPostgres = () => needs(program("postgres"));

/** Postgres refuses to run as root. */
export function account() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  return { uid: id("-u"), gid: id("-g") };
}

/**
 * Gives the new server's `url`, the `env` that points `pg` at it, and `stop()`. With `tls`, which has a
 * `key`, a `cert` and a `port`, it also listens on loopback.
 */
export async function startPostgres({ tls, lifetime = 600_000 } = {}) {
  const folder = mkdtempSync(`${tmpdir()}/aio-pg-`);
  const options = { cwd: folder, ...account() };
  if (options.uid !== undefined) chownSync(folder, options.uid, options.gid);
  const port = String(tls?.port ?? 5432);
  let server;
  async function stop() {
    server?.child.kill("SIGINT");
    await server?.ended;
    rmSync(folder, { recursive: true, force: true });
  }
  try {
    const setup = ["-D", "data", "-U", "postgres", "-A", "trust", "--no-sync", "--no-locale"];
    const { code, stderr } = await start(program("initdb"), setup, options).ended;
    assert.equal(code, 0, stderr);
    const settings = ["-D", "data", "-F", "-h", tls ? HOST : "", "-k", folder, "-p", port];
    for (const [name, text] of tls
      ? [
          ["key", tls.key],
          ["crt", tls.cert],
        ]
      : []) {
      writeFileSync(`${folder}/data/server.${name}`, text, { mode: 0o600 });
      if (options.uid !== undefined)
        chownSync(`${folder}/data/server.${name}`, options.uid, options.gid);
    }
    if (tls) settings.push("-l");
    server = start(program("postgres"), settings, { ...options, timeout: lifetime });
    await server.printed(/ready to accept connections/);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    url: `postgres://postgres@${encodeURIComponent(folder)}:${port}/postgres`,
    env: { PGHOST: folder, PGPORT: port, PGUSER: "postgres", PGDATABASE: "postgres" },
    stop,
  };
}

/** Asks on a connection of its own, so it sees only what is committed. Gives the first column. */
export async function column(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query({ text, rowMode: "array" })).rows?.map(([value]) => value);
  } finally {
    await client.end();
  }
}

/** The queries of the other connections that are at work or in a transaction. */
export const busyConnections = (url) =>
  column(
    url,
    `SELECT query FROM pg_stat_activity
     WHERE backend_type = 'client backend' AND state <> 'idle' AND pid <> pg_backend_pid()`,
  );
