// The adapter for `pg`, by what the server saw. orms.test.js has the ORMs above it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, before } from "node:test";
import pg from "pg";
import Cursor from "pg-cursor";
import QueryStream from "pg-query-stream";
import {
  all,
  CancelledError,
  createTask,
  currentTask,
  formatTaskTree,
  sleep,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/pg";
import { cancelled, foreign, onNode, real, rejects, test } from "../support/harness.js";
import { timeoutWhen, until } from "../support/moments.js";
import { busyConnections, column, needsPostgres, startPostgres } from "../support/postgres.js";
import { program } from "../support/programs.js";
import { ask as request, serving } from "../support/http.js";

const options = { ...needsPostgres(), ...onNode };
let postgres, undo;

before(async () => {
  if (!options.skip) postgres = await startPostgres();
  undo = makeCancellable(pg);
});
after(() => postgres?.stop());

const ask = (text) => column(postgres.url, text);
const stored = () => ask("SELECT name FROM log ORDER BY name");
const running = (pattern) =>
  until(async () => (await busyConnections(postgres.url)).some((text) => pattern.test(text)));
const SLOW = "INSERT INTO log SELECT 'slow' FROM pg_sleep(60)";
const insert = (db, name) => db.query("INSERT INTO log VALUES ($1)", [name]);

/** Gives the body a pool of one. Its connection must come back, in no transaction. */
const withPool = (title, body, settings) =>
  real(title, options, async () => {
    await ask("DROP TABLE IF EXISTS log; CREATE TABLE log (name text)");
    const pool = new pg.Pool({ connectionString: postgres.url, max: 1, ...settings });
    try {
      await body(pool);
      assert.deepEqual([pool.idleCount, pool.waitingCount], [pool.totalCount, 0]);
      await until(async () => (await busyConnections(postgres.url)).length === 0);
    } finally {
      await pool.end();
    }
  });

async function holding(pool, use) {
  const client = await pool.connect();
  try {
    return await use(client);
  } finally {
    client.release();
  }
}

withPool("a deadline stops the statement on the server, and keeps the connection", async (pool) => {
  const pid = async () => (await pool.query("SELECT pg_backend_pid() AS pid")).rows[0].pid;
  const first = await pid();
  const error = await rejects(
    timeoutWhen(running(/slow/), () => pool.query(SLOW)),
    TimeoutError,
  );
  assert.deepEqual([error.stopped, await pid(), await stored()], [true, first, []]);
});

withPool("a request to stop that comes before its statement is repeated", (pool) =>
  holding(pool, async (client) => {
    const { stream } = client.connection;
    const { cancel } = pg.Connection.prototype;
    let requests = 0;
    stream.cork();
    pg.Connection.prototype.cancel = function (...args) {
      if (++requests === 2) stream.uncork();
      cancel.apply(this, args);
    };
    const error = await rejects(
      timeout(1, () => client.query(SLOW)),
      TimeoutError,
    );
    pg.Connection.prototype.cancel = cancel;
    assert.ok(error.stopped && requests >= 2);
  }),
);

for (const pipeline of [false, true]) {
  withPool(
    `a cancel hits no neighbour on a shared client${pipeline ? ", in a pipeline" : ""}`,
    (pool) =>
      holding(pool, async (client) => {
        const kept = [];
        for (let round = 0; round < 60; round++) {
          const write = (name) =>
            client
              .query("INSERT INTO log SELECT $1 FROM pg_sleep(0.002)", [name])
              .then(() => kept.push(name));
          const hasty = () =>
            timeout(round % 6, () => write(`a${round}`)).catch((error) =>
              assert.ok(error.stopped, error),
            );
          const both = [hasty, () => write(`b${round}`)];
          await Promise.all((round % 4 < 2 ? both : both.toReversed()).map((begin) => begin()));
        }
        assert.deepEqual(
          await stored(),
          kept.toSorted((a, b) => (a < b ? -1 : 1)),
        );
      }),
    { pipeline },
  );
}

withPool("a cancelled wait for a connection leaves the pool's line", (pool) =>
  holding(pool, async () => {
    const task = createTask(() => pool.connect());
    await until(() => pool.waitingCount === 1);
    assert.match(formatTaskTree(), /waits for a connection from a pool/);
    await task.cancelAndWait();
    assert.equal(pool.waitingCount, 0);
  }),
);

withPool("a connection that opens too late goes back to the pool", async (pool) => {
  await rejects(
    timeout(0, () => pool.connect()),
    TimeoutError,
  );
  await until(() => pool.idleCount === 1);
});

withPool("COMMIT is not begun after a swallowed cancel, and cleanup is sent", async (pool) => {
  const work = async (client) => {
    await client.query("BEGIN");
    await insert(client, "torn");
    currentTask().cancel();
    await cancelled(sleep(0));
    await cancelled(client.query("COMMIT"));
    await client.query("BEGIN");
    await insert(client, "cleanup");
    await client.query("COMMIT");
  };
  await createTask(() => holding(pool, work));
  assert.deepEqual(await stored(), ["cleanup"]);
});

withPool("a COMMIT that has been sent is awaited, and its result returned", async (pool) => {
  await ask(`CREATE OR REPLACE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
    CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON log INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()`);
  const locker = new pg.Client(postgres.url);
  await locker.connect();
  await locker.query("SELECT pg_advisory_lock(1)");
  const task = createTask(async () => {
    await until(() => /expired/.test(formatTaskTree()));
    await locker.end();
  });
  const work = async (client) => (
    await client.query("BEGIN"),
    await insert(client, "kept"),
    (await client.query("COMMIT")).command
  );
  assert.equal(await timeoutWhen(running(/^COMMIT/), () => holding(pool, work)), "COMMIT");
  assert.deepEqual(await stored(), ["kept"]);
  await task;
});

withPool("a connection that is given back in a cancelled transaction is closed", async (pool) => {
  const work = async (client) => (await client.query("BEGIN"), await client.query(SLOW));
  await rejects(
    timeoutWhen(running(/slow/), () => holding(pool, work)),
    TimeoutError,
  );
  await insert(pool, "next");
  assert.deepEqual(await stored(), ["next"]);
});

withPool("a transaction that outlives its timeout does not commit", async (pool) => {
  const [begun, gate] = [foreign(), foreign()];
  let branch;
  const work = async (client) => {
    await client.query("BEGIN");
    await insert(client, "late");
    begun.resolve();
    await gate.promise;
    await client.query("COMMIT");
  };
  await rejects(
    timeoutWhen(begun.promise, () => Promise.all([(branch = holding(pool, work)), sleep(60_000)])),
    TimeoutError,
  );
  gate.resolve();
  await cancelled(branch);
  assert.deepEqual(await stored(), []);
});

withPool("a timeout whose stopped statement was swallowed gives no success", async (pool) => {
  const work = () => Promise.allSettled([pool.query(SLOW)]);
  for (const body of [work, () => all([work])])
    await rejects(timeoutWhen(running(/slow/), body), TimeoutError);
});

withPool("a statement that a shutdown stops throws an error with its status", async (pool) => {
  const server = createServer(
    (_, response) => void pool.query(SLOW).catch(({ status }) => response.writeHead(status).end()),
  );
  await serving(
    server,
    async ({ task }) => {
      const { reply } = request(server, "/");
      await running(/slow/);
      task.cancel();
      assert.equal((await reply).status, 503);
    },
    { shutdownTimeout: 0 },
  );
});

withPool("a statement's own failure stays its own", async (pool) => {
  const error = await rejects(
    timeout(60_000, () => pool.query("SELECT 1 / 0")),
    { code: "22012" },
  );
  assert.doesNotMatch(error.stack, /onStreamRead/);
});

withPool("callbacks run in their caller's task, and get its cancel", async (pool) => {
  const call = (text) =>
    new Promise((resolve) =>
      pool.query(text, (error, result) => resolve([currentTask().name, error ?? result.rows])),
    );
  const seen = [];
  const tasks = [SLOW, "SELECT 1 AS one"].map((text, index) =>
    createTask(async () => seen.push(await call(text)), { name: `t${index}` }),
  );
  await running(/slow/);
  await tasks[0].cancelAndWait();
  await tasks[1];
  assert.ok(seen[0][1] instanceof CancelledError);
  assert.deepEqual([seen[0][0], seen[1]], ["t0", ["t1", [{ one: 1 }]]]);
});

withPool("cursors, streams, prepared statements and LISTEN work, also after a cancel", (pool) =>
  holding(pool, async (client) => {
    const nap = { name: "nap", text: "SELECT pg_sleep($1)" };
    await client.query("LISTEN news");
    await rejects(
      timeoutWhen(running(/pg_sleep/), () => client.query(nap, [60])),
      TimeoutError,
    );
    assert.equal((await client.query(Object.freeze(nap), [0])).rowCount, 1);
    const series = "SELECT generate_series(1, 3) AS n";
    const cursor = client.query(new Cursor(series));
    assert.deepEqual(await cursor.read(2), [{ n: 1 }, { n: 2 }]);
    await cursor.close();
    assert.equal((await client.query(new QueryStream(series)).toArray()).length, 3);
    const heard = once(client, "notification");
    await ask("NOTIFY news, 'hello'");
    assert.equal((await heard)[0].payload, "hello");
  }),
);

withPool("the task tree has a statement's first words, and none of its values", async (pool) => {
  const task = createTask(() =>
    pool.query("/* app */ SELECT 'secret', $1::text, pg_sleep(60)", ["hidden"]),
  );
  await running(/secret/);
  assert.match(formatTaskTree(), /waits for the query SELECT \(/);
  await task.cancelAndWait();
});

test("it can be called twice, and undone", onNode, () => {
  const adapted = Reflect.get(pg.Client.prototype, "query");
  assert.equal(makeCancellable(pg), undo);
  undo();
  assert.notEqual(Reflect.get(pg.Client.prototype, "query"), adapted);
  assert.match(String(Reflect.get(pg.Client.prototype, "query")), /null or undefined query/);
  undo = makeCancellable(pg);
});

test("what is not a known pg is refused by name", onNode, () => {
  assert.throws(() => makeCancellable(new pg.Pool()), /needs the pg module/);
  assert.throws(
    () => makeCancellable({ Client: Object, Pool: pg.Pool }),
    /does not know this version of pg: it has no queue/,
  );
});

test("a cancelled query that nobody awaits ends no process", options, async () => {
  const { stdout, stderr } =
    await program(`import pg from "pg"; import { sleep, timeout } from "asyncio-ts";
    import { makeCancellable } from "asyncio-ts/pg";
    makeCancellable(pg);
    const pool = new pg.Pool({ connectionString: ${JSON.stringify(postgres.url)} });
    await timeout(200, () => (pool.query("SELECT pg_sleep(60)"), sleep(60_000))).catch(() => {});
    await pool.end();
    console.log("alive");`).ended;
  assert.deepEqual([stdout, stderr], ["alive\n", ""]);
});

for (const order of ["trace(); adapt();", "adapt(); trace();"]) {
  test(`it works beside OpenTelemetry: ${order}`, options, async () => {
    const { stdout, stderr } =
      await program(`import pg from "pg"; import { timeout } from "asyncio-ts";
      import { makeCancellable } from "asyncio-ts/pg";
      import PoolClass from "pg-pool";
      import { context } from "@opentelemetry/api";
      import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
      import { PgInstrumentation } from "@opentelemetry/instrumentation-pg";
      import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
      context.setGlobalContextManager(new AsyncLocalStorageContextManager());
      const exporter = new InMemorySpanExporter();
      const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
      const instrumentation = new PgInstrumentation({ enabled: false });
      instrumentation.setTracerProvider(provider);
      const trace = () => instrumentation.getModuleDefinitions().forEach(({ name, patch }) => patch(name === "pg" ? pg : PoolClass));
      const adapt = () => makeCancellable(pg);
      ${order}
      const pool = new pg.Pool({ connectionString: ${JSON.stringify(postgres.url)} });
      await pool.query("SELECT 1");
      const { parent, stopped } = await provider.getTracer("test").startActiveSpan("request", (span) =>
        timeout(200, () => pool.query("SELECT pg_sleep(60)")).catch(({ stopped }) => ({ stopped, parent: span.spanContext().spanId })));
      await pool.end();
      const last = exporter.getFinishedSpans().findLast(({ name }) => name.startsWith("pg.query"));
      console.log(stopped, last.parentSpanContext.spanId === parent, last.status.code);`).ended;
    assert.deepEqual([stdout, stderr], ["true true 2\n", ""]);
  });
}
