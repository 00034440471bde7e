// A cancel request takes the route of its connection. pg.test.js goes by a Unix socket.
import assert from "node:assert/strict";
import { once } from "node:events";
import { chmodSync, writeFileSync } from "node:fs";
import { connect, createServer, Socket } from "node:net";
import { after, before } from "node:test";
import pg from "pg";
import { timeout, TimeoutError } from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/pg";
import { onNode, real, rejects } from "../support/harness.js";
import { timeoutWhen, until } from "../support/moments.js";
import { certificate, freePort, HOST, needs, scratchFolder } from "../support/network.js";
import { account, busyConnections, needsPostgres, startPostgres } from "../support/postgres.js";
import { start } from "../support/programs.js";

const options = { ...needsPostgres(), ...onNode };
let postgres, tls;

before(async () => {
  if (options.skip) return;
  tls = { ...certificate(), port: await freePort() };
  postgres = await startPostgres({ tls });
  makeCancellable(pg);
});
after(() => postgres?.stop());

const busy = async () => (await busyConnections(postgres.url)).length > 0;
const poolAt = (port, settings) =>
  new pg.Pool({ host: HOST, port, user: "postgres", max: 1, ...settings });

async function assertStops(pool) {
  const error = await rejects(
    timeoutWhen(until(busy), () => pool.query("SELECT pg_sleep(60)")),
    TimeoutError,
  );
  assert.deepEqual(
    [error.stopped, (await pool.query("SELECT 1")).rowCount, await busy()],
    [true, 1, false],
  );
  await pool.end();
}

/** Passes connections on until it is `frozen`, and keeps the first bytes of each. */
async function proxy() {
  const sockets = [];
  const state = { frozen: false, openings: [] };
  const server = createServer((near) => {
    const far = connect(tls.port, HOST);
    near.once("data", (bytes) => state.openings.push(bytes));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.push(
        from
          .on("error", () => {})
          .on("data", (bytes) => state.frozen || to.write(bytes))
          .on("end", () => state.frozen || to.end()),
      );
    }
  });
  await once(server.listen(0, HOST), "listening");
  const close = () => (server.close(), sockets.forEach((socket) => socket.destroy()));
  return Object.assign(state, { port: server.address().port, close });
}

real("under TLS, the cancel request is under TLS too", options, async () => {
  const { port, openings, close } = await proxy();
  await assertStops(poolAt(port, { ssl: { ca: tls.cert } }));
  close();
  const SSL_REQUEST = 80877103;
  assert.deepEqual(new Set(openings.map((bytes) => bytes.readInt32BE(4))), new Set([SSL_REQUEST]));
  assert.ok(openings.length >= 2);
});

real("a pool's own kind of stream carries the cancel request", options, async () => {
  let made = 0;
  const stream = () => {
    const socket = (made++, new Socket());
    return Object.assign(socket, {
      connect: () => Socket.prototype.connect.call(socket, tls.port, HOST),
    });
  };
  await assertStops(poolAt(await freePort(), { stream }));
  assert.ok(made >= 2);
});

real("it goes through PgBouncer", { ...options, ...needs("pgbouncer") }, async ({ context }) => {
  const [folder, port] = [scratchFolder(context), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(
    `${folder}/settings.ini`,
    `[databases]\npostgres = host=${HOST} port=${tls.port} user=postgres\n[pgbouncer]
listen_addr = ${HOST}\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\n`,
  );
  const bouncer = start("pgbouncer", [`${folder}/settings.ini`], { cwd: folder, ...account() });
  try {
    await bouncer.printed(/process up/);
    await assertStops(poolAt(port));
  } finally {
    bouncer.child.kill("SIGKILL");
    await bouncer.ended;
  }
});

real(
  "a server that does not answer loses its connection, and the outcome is unknown",
  options,
  async () => {
    const way = await proxy();
    const pool = poolAt(way.port);
    const client = await pool.connect();
    const transaction = async () => {
      try {
        await client.query("BEGIN");
        way.frozen = true;
        frozen();
        await client.query("SELECT 1");
      } catch (error) {
        await client.query("ROLLBACK");
        throw error;
      } finally {
        client.release();
      }
    };
    let frozen;
    const error = await rejects(
      timeoutWhen(new Promise((resolve) => (frozen = resolve)), transaction),
      TimeoutError,
    );
    assert.deepEqual([error.stopped, pool.totalCount], [false, 0]);
    way.frozen = false;
    assert.equal((await timeout(20_000, () => pool.query("SELECT 1"))).rowCount, 1);
    await pool.end();
    way.close();
  },
);
