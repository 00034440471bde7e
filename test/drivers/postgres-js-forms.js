// A program for the matrix: the ways to write with postgres.js, or with Drizzle above it.
import { sql as fragment } from "drizzle-orm";
import { pgTable, text } from "drizzle-orm/pg-core";
import { drizzle } from "drizzle-orm/postgres-js";
import { makeCancellable } from "asyncio-ts/postgres";
import { busyConnections, column } from "../support/postgres.js";
import { POOL_SIZE, printMatrix, runMatrix } from "./matrix.js";

const { default: postgres } = await import(process.env.POSTGRES_JS ?? "postgres");
const [layer, url] = process.argv.slice(2);
const sql = postgres({ max: POOL_SIZE });
makeCancellable(sql);

const one = (db, id) => db`INSERT INTO marks VALUES (${id})`;
const slow = (db, id, pause) => db`INSERT INTO marks SELECT ${id}::text FROM pg_sleep(${pause})`;
const db = drizzle(sql);
const marks = pgTable("marks", { id: text() });
const late = (id, pause) => ({ id: fragment`(SELECT ${id}::text FROM pg_sleep(${pause}))` });

const LAYERS = {
  "postgres.js": {
    callback: (id, pause) =>
      sql.begin(async (tx) => {
        await one(tx, id);
        await tx.savepoint((inner) => slow(inner, id, pause));
      }),
    array: (id, pause) => sql.begin((tx) => [slow(tx, id, pause), one(tx, id)]),
    async manual(id, pause) {
      const reserved = await sql.reserve();
      try {
        await reserved`BEGIN`;
        try {
          await one(reserved, id);
          await slow(reserved, id, pause);
          await reserved`COMMIT`;
        } catch (error) {
          await reserved`ROLLBACK`;
          throw error;
        }
      } finally {
        reserved.release();
      }
    },
    single: (id, pause) =>
      sql`INSERT INTO marks SELECT ${id}::text FROM pg_sleep(${pause}), generate_series(1, 2)`,
    unsafe: (id, pause) =>
      sql.unsafe(
        `INSERT INTO marks VALUES ('${id}'); INSERT INTO marks SELECT '${id}' FROM pg_sleep(${pause})`,
      ),
    ...(sql.batch && { batch: (id, pause) => sql.batch([slow(sql, id, pause), one(sql, id)]) }),
  },
  Drizzle: {
    callback: (id, pause) =>
      db.transaction(async (tx) => {
        await tx.insert(marks).values({ id });
        await tx.insert(marks).values(late(id, pause));
      }),
    nested: (id, pause) =>
      db.transaction(
        async (tx) => {
          await tx.transaction((inner) => inner.insert(marks).values(late(id, pause)));
          await tx.insert(marks).values({ id });
        },
        { isolationLevel: "repeatable read" },
      ),
    single: (id, pause) =>
      db
        .insert(marks)
        .values([{ id }, late(id, pause)])
        .returning(),
  },
};

await column(url, "DROP TABLE IF EXISTS marks; CREATE TABLE marks (id text)");
printMatrix(
  await runMatrix({
    forms: LAYERS[layer],
    written: () => column(url, "SELECT id FROM marks"),
    busy: () => busyConnections(url),
    inUse: () => sql.stats?.leased ?? 0,
  }),
);
await sql.end();
