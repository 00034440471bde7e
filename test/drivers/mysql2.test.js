// The adapter for `mysql2`, by what the server saw. mysql2-orms.test.js has the ORMs above it.
// asyncio-ts: off
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { after, before } from "node:test";
import { setImmediate as nodeTurn } from "node:timers/promises";
import callbacks from "mysql2";
import mysql from "mysql2/promise";
import {
  CancelledError,
  createTask,
  currentTask,
  formatTaskTree,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/mysql2";
import { cancelled, foreign, onNode, real, rejects, test } from "../support/harness.js";
import { busyConnections, column, needsMariadb, startMariadb } from "../support/mariadb.js";
import { timeoutWhen, until } from "../support/moments.js";
import { HOST } from "../support/network.js";
import { program } from "../support/programs.js";

const options = { ...needsMariadb(), ...onNode };
let mariadb, undo;

before(async () => {
  if (!options.skip) mariadb = await startMariadb();
  undo = makeCancellable(mysql);
});
after(() => mariadb?.stop());

const ask = (sql) => column(mariadb.options, sql);
const stored = (table = "log") => ask(`SELECT name FROM ${table} ORDER BY name`);
const busy = () => busyConnections(mariadb.options);
const running = (pattern) => until(async () => (await busy()).some((text) => pattern.test(text)));
const insert = (db, name) => db.execute("INSERT INTO log VALUES (?)", [name]);
const value = async (db, sql) => (await db.query({ sql, rowsAsArray: true }))[0][0][0];
const SLOW = "INSERT INTO log VALUES ('slow'), (SLEEP(60))";

async function assertStops(moment, work) {
  const error = await rejects(timeoutWhen(moment, work), TimeoutError);
  assert.equal(error.stopped, true);
}

/** Gives the body a pool of one. Its connection must come back, in no transaction. */
const withPool = (title, body, settings) =>
  real(title, options, async () => {
    await ask("CREATE OR REPLACE TABLE log (name text)");
    const pool = mysql.createPool({ ...mariadb.options, connectionLimit: 1, ...settings });
    const { _allConnections: all, _freeConnections: free } = pool.pool;
    try {
      await body(pool);
      await until(async () => free.length === all.length && (await busy()).length === 0);
    } finally {
      await pool.end();
    }
  });

async function holding(pool, use) {
  const connection = await pool.getConnection();
  try {
    return await use(connection);
  } finally {
    connection.release();
  }
}

/** Passes TCP connections to `route(index)`. `filter(bytes, index, send)` sees what clients say. */
async function withProxy({ route = () => mariadb, filter = (_, __, send) => send() }, use) {
  const sockets = [];
  const server = createServer((near) => {
    const index = sockets.length / 2;
    const far = connect(route(index).options.socketPath);
    sockets.push(
      near.on("error", () => {}),
      far.on("error", () => {}),
    );
    near.on("data", (bytes) => filter(String(bytes), index, () => far.write(bytes)));
    near.on("close", () => far.destroy());
    far.pipe(near);
  });
  await once(server.listen(0, HOST), "listening");
  const { port } = server.address();
  const pool = mysql.createPool({
    host: HOST,
    port,
    user: "root",
    database: "test",
    connectionLimit: 1,
  });
  try {
    await use(pool);
  } finally {
    await pool.end();
    for (const socket of sockets) socket.destroy();
    server.close();
  }
}

for (const method of ["query", "execute"]) {
  withPool(`a deadline stops ${method}() on the server, and keeps the connection`, async (pool) => {
    const id = await value(pool, "SELECT CONNECTION_ID()");
    await assertStops(running(/slow/), () => pool[method](SLOW));
    assert.deepEqual([await value(pool, "SELECT CONNECTION_ID()"), await stored()], [id, []]);
  });
}

withPool("a prepared statement is stopped, and can be used again", (pool) =>
  holding(pool, async (connection) => {
    const statement = await connection.prepare("SELECT SLEEP(?) AS slept");
    await assertStops(running(/SLEEP/), () => statement.execute([60]));
    assert.deepEqual((await statement.execute([0]))[0], [{ slept: 0 }]);
  }),
);

withPool("a statement that is stopped while it is prepared never runs", async (pool) => {
  const other = await mysql.createConnection(mariadb.options);
  await other.beginTransaction();
  await other.query("SELECT * FROM log");
  const dropping = ask("ALTER TABLE log ADD extra int, ALGORITHM = COPY");
  await running(/ALTER/);
  const error = await rejects(
    timeout(50, () => pool.execute("INSERT INTO log (name) VALUES ('a')")),
    TimeoutError,
  );
  await other.end();
  await dropping;
  assert.deepEqual([error.stopped, await stored()], [true, []]);
});

withPool("errors are the driver's own, and come once", async (pool) => {
  await timeout(20_000, async () => {
    await rejects(pool.query("SELEC"), { code: "ER_PARSE_ERROR" });
    await rejects(pool.execute("SELEC"), { code: "ER_PARSE_ERROR" });
    await rejects(pool.execute("SELECT ?", [undefined]), /must not contain undefined/);
    const id = await value(pool, "SELECT CONNECTION_ID()");
    // The pool must still see this error in time to close the connection.
    await pool.query("SET SESSION TRANSACTION READ ONLY");
    await rejects(pool.query("INSERT INTO log VALUES ('a')"), { errno: 1792 });
    assert.notEqual(await value(pool, "SELECT CONNECTION_ID()"), id);
  });
});

for (const sql of [
  "SELECT SLEEP(60)",
  "DO SLEEP(60)",
  "SELECT BENCHMARK(1e10, MD5('a'))",
  "SELECT GET_LOCK('held', 60)",
]) {
  withPool(`what a kill leaves of ${sql} is no result`, async (pool) => {
    const other = await mysql.createConnection(mariadb.options);
    await other.query("SELECT GET_LOCK('held', 60)");
    await assertStops(running(/60\)|1e10/), () => pool.query(sql));
    await other.end();
  });
}

const PAUSE = "SLEEP(0.3)";
const WHOLE = {
  "several statements": ["log", `INSERT INTO log VALUES ('a'); INSERT INTO log VALUES (${PAUSE})`],
  "a procedure": ["log", "CALL twice()"],
  "a write to MyISAM": ["plain", `INSERT INTO \`plain\` VALUES ('a'), (${PAUSE})`],
};
for (const [what, [table, sql]] of Object.entries(WHOLE)) {
  withPool(
    `${what} cannot be undone, and so is awaited`,
    async (pool) => {
      await ask("CREATE OR REPLACE TABLE plain (name text) ENGINE = MyISAM");
      await ask(`CREATE OR REPLACE PROCEDURE twice() BEGIN ${WHOLE["several statements"][1]}; END`);
      await holding(pool, async (connection) => {
        await connection.beginTransaction();
        await timeout(20, () => connection.query(sql));
        await connection.commit();
      });
      assert.deepEqual(await stored(table), ["0", "a"]);
    },
    { multipleStatements: true },
  );
}

withPool("a trigger's write that outlives the kill is not passed off as a cancel", async (pool) => {
  await ask("CREATE OR REPLACE TABLE plain (name text) ENGINE = MyISAM");
  await ask(
    "CREATE TRIGGER copy AFTER INSERT ON log FOR EACH ROW INSERT INTO plain VALUES (NEW.name)",
  );
  const copied = until(
    async () =>
      (await ask("SELECT 1 FROM information_schema.processlist WHERE state = 'User sleep'"))
        .length > 0,
  );
  await rejects(
    timeoutWhen(copied, () => pool.query(SLOW)),
    /cannot roll back remain/,
  );
  assert.deepEqual(await stored("plain"), ["slow"]);
});

withPool("COMMIT is not begun after a cancel, and cleanup goes through", async (pool) => {
  const task = createTask(() =>
    holding(pool, async (connection) => {
      await connection.beginTransaction();
      await insert(connection, "lost");
      currentTask().cancel();
      try {
        await connection.commit();
      } finally {
        await connection.rollback();
        await insert(connection, "cleanup");
      }
    }),
  );
  await cancelled(task);
  assert.deepEqual(await stored(), ["cleanup"]);
});

withPool("a connection that comes back in its transaction is rolled back", async (pool) => {
  await assertStops(running(/slow/), () =>
    holding(pool, async (connection) => {
      await connection.beginTransaction();
      await insert(connection, "lost");
      await connection.query(SLOW);
    }),
  );
  assert.equal(await value(pool, "SELECT @@in_transaction"), 0);
});

withPool("a statement in a connection's queue is withdrawn, and the one ahead goes on", (pool) =>
  holding(pool, async (connection) => {
    const ahead = createTask(() => value(connection, `SELECT ${PAUSE}`));
    await running(/SLEEP/);
    for (const send of [() => insert(connection, "a"), () => connection.query(SLOW)])
      await rejects(timeout(1, send), TimeoutError);
    assert.deepEqual([await ahead, await value(connection, "SELECT COUNT(*) FROM log")], [0, 0]);
  }),
);

withPool(
  "no kill is sent while another caller's statement is in the pipeline",
  (pool) =>
    holding(pool, async (connection) => {
      await connection.query("SELECT 1");
      const behind = createTask(() => value(connection, `SELECT ${PAUSE}`));
      await timeout(20, () => connection.query(`SELECT ${PAUSE}`)).catch((error) =>
        assert.ok(error.stopped),
      );
      assert.equal(await behind, 0);
    }),
  { pipelining: 4 },
);

withPool("a wait for the pool leaves its line, and the tree shows no values", async (pool) => {
  const holder = createTask(() => pool.query("SELECT SLEEP(60), ?", ["secret"]));
  await running(/secret/);
  await rejects(
    timeout(1, () => insert(pool, "a")),
    TimeoutError,
  );
  assert.equal(pool.pool._connectionQueue.length, 0);
  assert.match(formatTaskTree(), /the query SELECT/);
  assert.doesNotMatch(formatTaskTree(), /secret/);
  holder.cancel();
  await cancelled(holder);
});

withPool(
  "a cancelled caller that closes its connection does not fail the next in line",
  async (pool) => {
    const connection = await pool.getConnection();
    const next = createTask(() => value(pool, "SELECT 1"));
    await until(() => pool.pool._connectionQueue.length === 1);
    const holder = createTask(async () => {
      currentTask().cancel();
      connection.destroy();
      await nodeTurn();
    });
    await cancelled(holder);
    assert.equal(await next, 1);
  },
);

withPool("a cluster does not hold a cancel against its server", async () => {
  const cluster = mysql.createPoolCluster({ removeNodeErrorCount: 1 });
  cluster.add("only", { ...mariadb.options, connectionLimit: 1 });
  const all = cluster.of("*");
  await holding(all, () =>
    rejects(
      timeout(1, () => all.query("SELECT 1")),
      TimeoutError,
    ),
  );
  await assertStops(running(/slow/), () => all.query(SLOW));
  assert.equal(await value(all, "SELECT 1"), 1);
  await cluster.end();
});

withPool("callbacks and streams keep working", async ({ pool }) => {
  const heard = foreign();
  await assertStops(running(/slow/), async () => {
    pool.query(SLOW, heard.resolve);
    throw await heard.promise;
  });
  assert.ok((await heard.promise) instanceof CancelledError);
  const rows = await timeout(20_000, () =>
    pool.query("SELECT seq FROM seq_1_to_500").stream().toArray(),
  );
  assert.equal(rows.length, 500);
});

withPool("a late kill hits neither the next statement nor the next caller", () => {
  let sendInsert,
    hit = false;
  const sent = foreign();
  function filter(text, _, send) {
    if (text.includes("first")) return ((sendInsert = send), sent.resolve());
    hit ||= text.includes("second") && sendInsert !== undefined;
    if (!text.includes("KILL QUERY")) return send();
    sendInsert();
    void until(async () => (await stored()).length > 0).then(
      () => ((sendInsert = undefined), send()),
    );
  }
  return withProxy({ filter }, (pool) =>
    holding(pool, async (connection) => {
      const next = sent.promise.then(() => value(connection, "SELECT SLEEP(0.05) AS second"));
      const [result] = await timeoutWhen(sent.promise, () =>
        connection.query("INSERT INTO log VALUES ('first')"),
      );
      assert.deepEqual([result.affectedRows, await next, hit], [1, 0, false]);
    }),
  );
});

withPool("a kill that comes before its statement is repeated", () => {
  let sendSlow,
    kills = 0;
  const sent = foreign();
  function filter(text, index, send) {
    if (index === 0 && text.includes("slow")) return ((sendSlow = send), sent.resolve());
    if (text.includes("KILL QUERY") && ++kills === 2) sendSlow();
    send();
  }
  return withProxy({ filter }, async (pool) => {
    await assertStops(sent.promise, () => pool.query(SLOW));
    assert.ok(kills >= 2);
  });
});

withPool("behind a load balancer, no kill goes to another server", async () => {
  const other = await startMariadb(["--server-id=2"]);
  const killed = [];
  const filter = (text, index, send) => (text.includes("KILL QUERY") && killed.push(index), send());
  try {
    await withProxy({ route: (index) => (index === 1 ? other : mariadb), filter }, (pool) =>
      assertStops(running(/slow/), () => pool.query(SLOW)),
    );
  } finally {
    await other.stop();
  }
  assert.equal(killed[0], 2);
});

withPool("a server that does not answer loses its connection, and the outcome is unknown", () => {
  let frozen = false;
  const sent = foreign();
  const filter = (_, __, send) => (frozen ? sent.resolve() : send());
  return withProxy({ filter }, async (pool) => {
    await pool.query("SELECT 1");
    frozen = true;
    const error = await rejects(
      timeoutWhen(sent.promise, () => pool.query(SLOW)),
      TimeoutError,
    );
    assert.deepEqual([error.stopped, pool.pool._allConnections.length], [false, 0]);
    frozen = false;
    assert.equal(await value(pool, "SELECT 1"), 1);
  });
});

withPool("either module covers both, and it can be undone", async (pool) => {
  assert.equal(makeCancellable(callbacks), undo);
  undo();
  const task = createTask(() => (currentTask().cancel(), insert(pool, "a")));
  await task.catch(() => {});
  undo = makeCancellable(callbacks);
  assert.deepEqual(await stored(), ["a"]);
  await assertStops(running(/slow/), () => pool.query(SLOW));
});

test("what is not a known mysql2 gets a clear error", () => {
  assert.throws(() => makeCancellable(undefined), /needs the mysql2 module/);
  assert.throws(() => makeCancellable(mysql.createPool({})), /not a pool/);
  const unknown = { createPool: () => ({ releaseConnection() {} }), createPoolCluster() {} };
  assert.throws(() => makeCancellable(unknown), /does not know this version of mysql2/);
});

for (const order of ["trace(); adapt();", "adapt(); trace();"]) {
  test(`it works beside OpenTelemetry: ${order}`, options, async () => {
    const { stdout, stderr } = await program(`import mysql from "mysql2";
      import { makeCancellable } from "asyncio-ts/mysql2";
      import { context } from "@opentelemetry/api";
      import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
      import { MySQL2Instrumentation } from "@opentelemetry/instrumentation-mysql2";
      import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
      context.setGlobalContextManager(new AsyncLocalStorageContextManager());
      const exporter = new InMemorySpanExporter();
      const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
      const instrumentation = new MySQL2Instrumentation({ enabled: false });
      instrumentation.setTracerProvider(provider);
      const trace = () => instrumentation.getModuleDefinitions()[0].files.at(-1).patch(mysql.Connection);
      const adapt = () => makeCancellable(mysql);
      ${order}
      const pool = mysql.createPool(${JSON.stringify(mariadb.options)}).promise();
      await pool.query("SELECT 1");
      const { parent, stopped } = await provider.getTracer("test").startActiveSpan("request", (span) =>
        aio.timeout(200, () => pool.execute("SELECT SLEEP(60)")).catch(({ stopped }) => ({ stopped, parent: span.spanContext().spanId })));
      await pool.end();
      const spans = exporter.getFinishedSpans();
      console.log(stopped, spans.length, spans[1].parentSpanContext.spanId === parent, spans[1].status.code);`)
      .ended;
    assert.deepEqual([stdout, stderr], ["true 2 true 2\n", ""]);
  });
}
