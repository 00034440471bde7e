// The adapter for postgres.js, by what the server saw. POSTGRES_JS names another copy of the driver.
import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { text as readAll } from "node:stream/consumers";
import { after, before } from "node:test";
import { createTask, currentTask, formatTaskTree, sleep, timeout, TimeoutError } from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/postgres";
import { cancelled, foreign, onNode, real, rejects, test } from "../support/harness.js";
import { timeoutWhen, until } from "../support/moments.js";
import { certificate, freePort, HOST, scratchFolder } from "../support/network.js";
import { busyConnections, column, needsPostgres, startPostgres } from "../support/postgres.js";

const { default: postgres } = await import(process.env.POSTGRES_JS ?? "postgres");
const options = { ...needsPostgres(), ...onNode };
const isVersion4 = "batch" in postgres();
let server, tls;

before(async () => {
  if (options.skip) return;
  tls = { ...certificate(), port: await freePort() };
  server = await startPostgres({ tls });
});
after(() => server?.stop());

const ask = (text) => column(server.url, text);
const stored = () => ask("SELECT name FROM log ORDER BY name");
const busy = () => busyConnections(server.url);
const running = (pattern) => until(async () => (await busy()).some((text) => pattern.test(text)));
const SLOW = "INSERT INTO log SELECT 'slow' FROM pg_sleep(60)";
const insert = (sql, name) => sql`INSERT INTO log VALUES (${name})`;
const pid = async (sql) => (await sql`SELECT pg_backend_pid() AS pid`)[0].pid;
const poolOf = (settings) =>
  postgres({ host: server.env.PGHOST, port: tls.port, user: "postgres", max: 1, ...settings });

async function assertStopped(moment, work) {
  const error = await rejects(timeoutWhen(moment, work), TimeoutError);
  assert.equal(error.stopped, true);
}

/** Passes connections on, but for those that it is told to hold back. */
async function proxy() {
  const sockets = [];
  const state = { frozen: false, openings: [], gate: async () => {} };
  const listener = createServer({ allowHalfOpen: true }, async (near) => {
    const far = connect(tls.port, HOST);
    sockets.push(near, far);
    for (const socket of [near, far]) socket.on("error", () => {});
    const opening = await new Promise((got) => near.once("data", (x) => (near.pause(), got(x))));
    state.openings.push(opening.readInt32BE(4));
    await state.gate(opening.readInt32BE(4));
    if (!state.frozen) far.write(opening);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("data", (bytes) => state.frozen || to.write(bytes));
      from.on("end", () => state.frozen || to.end()).resume();
    }
  });
  await once(listener.listen(0, HOST), "listening");
  const close = () => (listener.close(), sockets.forEach((socket) => socket.destroy()));
  return Object.assign(state, { port: listener.address().port, close });
}

/** Gives the body a pool of one, which must still work afterwards, and be in no transaction. */
const withPool = (title, body, { proxied, skip, ...settings } = {}) =>
  real(title, { ...(skip && { skip }), ...options }, async ({ context }) => {
    await ask("DROP TABLE IF EXISTS log; CREATE TABLE log (name text)");
    const way = proxied && (await proxy());
    const sql = poolOf({ ...(way && { host: HOST, port: way.port }), ...settings });
    const undo = makeCancellable(sql);
    try {
      await body(sql, { way, undo, context });
      await timeout(20_000, () => sql.begin((tx) => tx`SELECT 1`));
      await until(async () => (await busy()).length === 0);
    } finally {
      await sql.end({ timeout: 0 });
      way?.close();
      undo();
    }
  });

const SLOW_FORMS = {
  "a tagged query": (sql) => sql`INSERT INTO log SELECT ${"slow"}::text FROM pg_sleep(60)`,
  "an unsafe query": (sql) => sql.unsafe(SLOW).values(),
  "a query with forEach": (sql) => sql.unsafe(SLOW).forEach(() => {}),
  "a file": (sql, context) => {
    const file = `${scratchFolder(context)}/slow.sql`;
    writeFileSync(file, SLOW);
    return sql.file(file);
  },
  "a transaction": (sql) =>
    sql.begin("read write", async (tx) => {
      await insert(tx, "first");
      await tx.unsafe(SLOW);
    }),
  "a transaction of an array": (sql) =>
    sql.begin((tx) => [insert(tx, "first"), tx.unsafe(SLOW), insert(tx, "last")]),
  "a savepoint": (sql) =>
    sql.begin(async (tx) => {
      await insert(tx, "first");
      await tx.savepoint((inner) => inner.unsafe(SLOW));
    }),
  "a reserved connection with no catch": async (sql) => {
    const reserved = await sql.reserve();
    try {
      await reserved`BEGIN`;
      await insert(reserved, "first");
      await reserved.unsafe(SLOW);
    } finally {
      reserved.release();
    }
  },
  ...(isVersion4 && {
    "a batch": (sql) => sql.batch([insert(sql, "first"), sql.unsafe(SLOW), insert(sql, "last")]),
  }),
};

for (const [name, form] of Object.entries(SLOW_FORMS)) {
  withPool(`a deadline stops ${name}, and keeps the connection`, async (sql, { context }) => {
    const first = await pid(sql);
    await assertStopped(running(/pg_sleep/), () => form(sql, context));
    assert.deepEqual([await pid(sql), await stored()], [first, []]);
  });
}

withPool("a statement that waits for a connection is never sent", async (sql) => {
  const holder = createTask(() => sql.unsafe(SLOW));
  await running(/slow/);
  await assertStopped(sleep(1), () => insert(sql, "query"));
  await assertStopped(sleep(1), () => sql.begin((tx) => insert(tx, "transaction")));
  await assertStopped(sleep(1), () => sql.reserve());
  assert.equal(holder.done, false);
  holder.cancel();
  await cancelled(holder);
  await insert(sql, "later");
  assert.deepEqual(await stored(), ["later"]);
});

withPool(
  "a request to stop that comes late hits nobody, and the finished statement gives its result",
  async (sql, { way }) => {
    const CANCEL_REQUEST = 80877102;
    const [asked, letThrough] = [foreign(), foreign()];
    way.gate = (code) => code === CANCEL_REQUEST && (asked.resolve(), letThrough.promise);
    const other = poolOf();
    await other`SELECT pg_advisory_lock(1), pg_advisory_lock(2)`;
    const locking = (key) =>
      sql.unsafe(`INSERT INTO log SELECT '${key}' FROM pg_advisory_xact_lock(${key})`);
    const expire = foreign();
    const first = createTask(() => timeoutWhen(expire.promise, () => locking(1)));
    await running(/lock\(1/);
    const bystander = createTask(() => locking(2));
    await sleep(1);
    expire.resolve();
    await asked.promise;
    await other`SELECT pg_advisory_unlock(1)`;
    await until(async () => (await stored()).length === 1);
    assert.deepEqual(await busy(), []);
    letThrough.resolve();
    assert.equal((await first).count, 1);
    await other.end();
    await bystander;
    assert.deepEqual(await stored(), ["1", "2"]);
  },
  { proxied: true },
);

withPool("COMMIT is not begun after a cancel, though the body swallowed it", async (sql) => {
  await assertStopped(running(/slow/), () =>
    sql.begin(async (tx) => {
      await insert(tx, "first");
      await tx.savepoint((inner) => inner.unsafe(SLOW)).catch(() => {});
    }),
  );
  assert.deepEqual(await stored(), []);
});

const notices = [];
withPool(
  "a COMMIT that is sent by hand after a cancel becomes ROLLBACK",
  async (sql) => {
    const task = createTask(async () => {
      // asyncio-ts: off, so that it is the adapter that meets the cancel.
      await sql`BEGIN`;
      await insert(sql, "first");
      currentTask().cancel();
      try {
        await sql`COMMIT`;
      } catch (error) {
        assert.deepEqual(await busy(), []);
        await sql`ROLLBACK`;
        throw error;
      }
    });
    await cancelled(task);
    assert.deepEqual([await stored(), notices], [[], []]);
  },
  { onnotice: (notice) => notices.push(notice) },
);

withPool(
  "a COMMIT that has been sent is awaited, and the timeout gives the result",
  async (sql) => {
    await ask(`
    CREATE OR REPLACE FUNCTION held() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
    CREATE CONSTRAINT TRIGGER held AFTER INSERT ON log INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION held()`);
    const other = poolOf();
    await other`SELECT pg_advisory_lock(1)`;
    let deadline;
    const task = createTask(() =>
      timeout(null, (given) => {
        deadline = given;
        return sql.begin((tx) => insert(tx, "kept").then(() => "result"));
      }),
    );
    await running(/commit/);
    deadline.reschedule(0);
    await until(() => deadline.expired);
    await other.end();
    assert.deepEqual([await task, await stored()], ["result", ["kept"]]);
  },
);

withPool("a timeout inside a transaction ends only its savepoint", async (sql) => {
  await sql.begin(async (tx) => {
    await assertStopped(running(/slow/), () => tx.savepoint((inner) => inner.unsafe(SLOW)));
    await insert(tx, "kept");
  });
  assert.deepEqual(await stored(), ["kept"]);
});

withPool("with no savepoint, the transaction fails with the server's error", async (sql) => {
  const body = (tx) => assertStopped(running(/slow/), () => tx.unsafe(SLOW));
  await rejects(sql.begin(body), { code: "57014" });
});

withPool("cleanup goes through after a cancel", async (sql) => {
  await assertStopped(running(/slow/), async () => {
    try {
      await sql.unsafe(SLOW);
    } finally {
      await sql.begin((tx) => insert(tx, "cleanup"));
    }
  });
  assert.deepEqual(await stored(), ["cleanup"]);
});

withPool(
  "a statement that has run keeps its result while its types are looked up",
  async (sql, { way }) => {
    await ask("DROP TYPE IF EXISTS mood; CREATE TYPE mood AS ENUM ('fine')");
    await pid(sql);
    const [lookingUp, letThrough] = [foreign(), foreign()];
    way.gate = () => (lookingUp.resolve(), letThrough.promise);
    const task = createTask(() =>
      timeoutWhen(lookingUp.promise, () =>
        sql.unsafe("INSERT INTO log VALUES ('kept') RETURNING '{fine}'::mood[] AS moods"),
      ),
    );
    await until(() => task.done || /asked to stop/.test(formatTaskTree()));
    letThrough.resolve();
    assert.deepEqual([(await task)[0].moods, await stored()], [["fine"], ["kept"]]);
  },
  { proxied: true, skip: !isVersion4 && "version 3 looks them up as it connects" },
);

withPool(
  "a batch that is queued behind another caller's leaves at once",
  async (sql) => {
    await pid(sql);
    const slow = [insert(sql, "first"), sql.unsafe(SLOW)];
    const bystander = createTask(() => sql.batch(slow));
    const behind = () => sql.batch([insert(sql, "behind"), sql`SELECT 1`]);
    await createTask(() => assertStopped(running(/slow/), behind));
    assert.equal(bystander.done, false);
    bystander.cancel();
    await cancelled(bystander);
    assert.deepEqual(await stored(), []);
  },
  { skip: !isVersion4 && "version 3 has no batch" },
);

withPool("the task tree shows first words and no values", async (sql) => {
  const task = createTask(() => sql`SELECT ${"secret"}::text FROM pg_sleep(60)`);
  await running(/pg_sleep/);
  const tree = formatTaskTree();
  task.cancel();
  await cancelled(task);
  assert.match(tree, /the query SELECT/);
  assert.doesNotMatch(tree, /secret/);
});

withPool("errors, fragments, cursors, streams and LISTEN work as before", async (sql) => {
  await rejects(sql`SELECT 1 / 0`, { code: "22012" });
  await rejects(sql`SELECT ${undefined}`, { code: "UNDEFINED_VALUE" });
  const failure = new Error("mine");
  const failing = (tx) => insert(tx, "lost").then(() => Promise.reject(failure));
  assert.equal(await rejects(sql.begin(failing)), failure);
  const unawaited = (tx) => (tx`SELECT 1 / 0`.execute(), tx`SELECT 1`);
  await rejects(sql.begin(unawaited), { code: "22012" });
  await sql`INSERT INTO ${sql("log")} ${sql`VALUES (${"a"}), ('b')`}`;
  const names = [];
  for await (const [{ name }] of sql`SELECT name FROM log`.cursor()) names.push(name);
  assert.deepEqual(names, ["a", "b"]);
  assert.equal(await readAll(await sql`COPY log TO STDOUT`.readable()), "a\nb\n");
  const heard = foreign();
  await sql.listen("news", heard.resolve);
  await sql.notify("news", "hello");
  assert.equal(await heard.promise, "hello");
});

withPool(
  "under TLS, the cancel request is under TLS too",
  async (sql, { way }) => {
    await assertStopped(running(/slow/), () => sql.unsafe(SLOW));
    const SSL_REQUEST = 80877103;
    assert.deepEqual(new Set(way.openings), new Set([SSL_REQUEST]));
    assert.ok(way.openings.length >= 2);
  },
  { proxied: true, ssl: "require" },
);

withPool(
  "a server that does not answer loses its connection, and the outcome is unknown",
  async (sql, { way }) => {
    const first = await pid(sql);
    const frozen = foreign();
    const transaction = () =>
      sql.begin(async (tx) => {
        await insert(tx, "first");
        way.frozen = true;
        frozen.resolve();
        await tx`SELECT 1`;
      });
    const error = await rejects(timeoutWhen(frozen.promise, transaction), TimeoutError);
    way.frozen = false;
    await ask(`SELECT pg_terminate_backend(${first})`);
    assert.equal(error.stopped, false);
    assert.notEqual(await timeout(20_000, () => pid(sql)), first);
  },
  { proxied: true },
);

withPool(
  "a second call changes nothing, and undoing one pool leaves another",
  async (sql, { undo }) => {
    assert.equal(makeCancellable(sql), undo);
    const other = poolOf();
    const { begin } = other;
    makeCancellable(other)();
    assert.equal(other.begin, begin);
    const task = createTask(async () => {
      // asyncio-ts: off, so that it is the adapter that meets the cancel.
      currentTask().cancel();
      await insert(other, "plain").finally(() => insert(sql, "adapted"));
    });
    await cancelled(task);
    await other.end();
    assert.deepEqual(await stored(), ["plain"]);
  },
);

test("it says what it needs", () => {
  for (const wrong of [postgres, undefined, {}])
    assert.throws(() => makeCancellable(wrong), /needs the sql that postgres\(\) gives/);
  const future = Object.assign(postgres(), { unsafe: () => ({}) });
  assert.throws(() => makeCancellable(future), /does not know this version of postgres\.js/);
});

// Last, since it turns the loader on for the rest of this process.
withPool(
  "under the loader, a cached query outlives the cancel of its first caller",
  async (sql) => {
    const { loadRewritten } = await import("../tooling/rewritten.js");
    const { get } = await loadRewritten(
      "let cached; export const get = (sql) => (cached ??= sql`SELECT 1 AS one FROM pg_sleep(0.05)`)",
    );
    await rejects(
      timeout(1, () => get(sql)),
      TimeoutError,
    );
    assert.equal((await get(sql))[0].one, 1);
  },
);
