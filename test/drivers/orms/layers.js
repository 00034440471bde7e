// The same write through each ORM, in each form that it has, as its own manual would have it written.
// Each layer gives `forms` for the matrix, `query(text)`, `inUse()` and `close()`. Its `transaction(body)`
// gives `body` an object with a `query` and a `transaction` of its own.
import pg from "pg";
import { POOL_SIZE as max } from "../matrix.js";

/** A trigger sleeps for each row's `pause`, so that an ORM's own inserts can be slow. */
export const SCHEMA = `
  CREATE TABLE marks (id text, part int, pause float8 NOT NULL DEFAULT 0, PRIMARY KEY (id, part));
  CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_sleep(NEW.pause); RETURN NEW; END';
  CREATE TRIGGER pause BEFORE INSERT ON marks FOR EACH ROW EXECUTE FUNCTION pause();`;

const { PGHOST: host, PGUSER: username, PGDATABASE: database } = process.env;
const port = Number(process.env.PGPORT);

const first = (id, pause) => ({ id, part: 1, pause });
const second = (id) => ({ id, part: 2, pause: 0 });
const both = (id, pause) => [first(id, pause), second(id)];
const givenOut = (pool) => pool.totalCount - pool.idleCount;
const nesting = (on, query, transaction) => ({
  query: (text) => on[query](text),
  transaction: (body) => on[transaction]((tx) => body(nesting(tx, query, transaction))),
});

function raw() {
  const pool = new pg.Pool({ max });
  const INSERT = "INSERT INTO marks VALUES ($1, $2, $3)";
  const BOTH = "INSERT INTO marks VALUES ($1, 1, $2), ($1, 2, 0)";
  return {
    forms: {
      async manual(id, pause) {
        const client = await pool.connect();
        try {
          await client.query("BEGIN");
          await client.query(INSERT, [id, 1, pause]);
          await client.query(INSERT, [id, 2, 0]);
          await client.query("COMMIT");
        } catch (error) {
          await client.query("ROLLBACK");
          throw error;
        } finally {
          client.release();
        }
      },
      batch: (id, pause) =>
        pool.query(
          `INSERT INTO marks VALUES ('${id}', 1, ${pause}); INSERT INTO marks VALUES ('${id}', 2, 0)`,
        ),
      single: (id, pause) => pool.query(BOTH, [id, pause]),
      prepared: (id, pause) => pool.query({ name: "both", text: BOTH, values: [id, pause] }),
    },
    query: (text) => pool.query(text),
    async transaction(body) {
      const client = await pool.connect();
      const query = (text) => client.query(text);
      const between = (begin, commit, rollback) => async (inner) => {
        await query(begin);
        try {
          await inner({ query, transaction: between("SAVEPOINT s", "RELEASE s", "ROLLBACK TO s") });
          await query(commit);
        } catch (error) {
          await query(rollback);
          throw error;
        }
      };
      try {
        await between("BEGIN", "COMMIT", "ROLLBACK")(body);
      } finally {
        client.release();
      }
    },
    inUse: () => givenOut(pool),
    close: () => pool.end(),
  };
}

async function drizzle() {
  const { drizzle } = await import("drizzle-orm/node-postgres");
  const { doublePrecision, integer, pgTable, text } = await import("drizzle-orm/pg-core");
  const marks = pgTable("marks", { id: text(), part: integer(), pause: doublePrecision() });
  const pool = new pg.Pool({ max });
  const db = drizzle(pool);
  return {
    forms: {
      callback: (id, pause) =>
        db.transaction(async (tx) => {
          await tx.insert(marks).values(first(id, pause));
          await tx.insert(marks).values(second(id));
        }),
      nested: (id, pause) =>
        db.transaction(
          async (tx) => {
            await tx.insert(marks).values(second(id));
            await tx.transaction(async (inner) => {
              await inner.insert(marks).values(first(id, pause));
            });
          },
          { isolationLevel: "repeatable read" },
        ),
      single: (id, pause) => db.insert(marks).values(both(id, pause)),
    },
    ...nesting(db, "execute", "transaction"),
    inUse: () => givenOut(pool),
    close: () => pool.end(),
  };
}

async function kysely() {
  const { Kysely, PostgresDialect, sql } = await import("kysely");
  const pool = new pg.Pool({ max });
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  const insert = (on, rows) => on.insertInto("marks").values(rows).execute();
  const manually = (body) => async (id, pause) => {
    const tx = await db.startTransaction().execute();
    try {
      await body(tx, id, pause);
      await tx.commit().execute();
    } catch (error) {
      await tx.rollback().execute();
      throw error;
    }
  };
  const within = (tx) => ({
    query: (text) => sql.raw(text).execute(tx),
    async transaction(body) {
      await sql`SAVEPOINT s`.execute(tx);
      try {
        await body(within(tx));
      } catch (error) {
        await sql`ROLLBACK TO s`.execute(tx);
        throw error;
      }
    },
  });
  async function twoInserts(tx, id, pause) {
    await insert(tx, first(id, pause));
    await insert(tx, second(id));
  }
  return {
    forms: {
      callback: (id, pause) => db.transaction().execute((tx) => twoInserts(tx, id, pause)),
      manual: manually(twoInserts),
      nested: manually(async (tx, id, pause) => {
        const inner = await tx.savepoint("inner").execute();
        await twoInserts(inner, id, pause);
        await inner.releaseSavepoint("inner").execute();
      }),
      single: (id, pause) => insert(db, both(id, pause)),
    },
    query: (text) => sql.raw(text).execute(db),
    transaction: (body) => db.transaction().execute((tx) => body(within(tx))),
    inUse: () => givenOut(pool),
    close: () => db.destroy(),
  };
}

async function knex() {
  const { default: knex } = await import("knex");
  const db = knex({ client: "pg", connection: {}, pool: { max } });
  return {
    forms: {
      callback: (id, pause) =>
        db.transaction(async (tx) => {
          await tx("marks").insert(first(id, pause));
          await tx("marks").insert(second(id));
        }),
      async manual(id, pause) {
        const tx = await db.transaction();
        try {
          await tx("marks").insert(first(id, pause));
          await tx("marks").insert(second(id));
          await tx.commit();
          // Knex's `commit()` never rejects. This is where a failed COMMIT shows.
          await tx.executionPromise;
        } catch (error) {
          await tx.rollback();
          throw error;
        }
      },
      nested: (id, pause) =>
        db.transaction(
          async (tx) => {
            await tx("marks").insert(second(id));
            await tx.transaction(async (inner) => {
              await inner("marks").insert(first(id, pause));
            });
          },
          { isolationLevel: "repeatable read" },
        ),
      batch: (id, pause) => db.batchInsert("marks", both(id, pause), 1),
      single: (id, pause) => db("marks").insert(both(id, pause)),
    },
    db,
    ...nesting(db, "raw", "transaction"),
    inUse: () => db.client.pool.numUsed(),
    close: () => db.destroy(),
  };
}

async function sequelize() {
  const { DataTypes, Sequelize } = await import("sequelize");
  const options = { host, port, username, database, logging: false, pool: { max } };
  const db = new Sequelize({ dialect: "postgres", ...options });
  const columns = {
    id: { type: DataTypes.TEXT, primaryKey: true },
    part: { type: DataTypes.INTEGER, primaryKey: true },
    pause: DataTypes.DOUBLE,
  };
  const Mark = db.define("mark", columns, { timestamps: false });
  const within = (transaction) => ({
    query: (text) => db.query(text, { transaction }),
    transaction: (body) => db.transaction({ transaction }, (inner) => body(within(inner))),
  });
  return {
    forms: {
      callback: (id, pause) =>
        db.transaction(async (transaction) => {
          await Mark.create(first(id, pause), { transaction });
          await Mark.create(second(id), { transaction });
        }),
      async manual(id, pause) {
        const transaction = await db.transaction();
        try {
          await Mark.create(first(id, pause), { transaction });
          await Mark.create(second(id), { transaction });
          await transaction.commit();
        } catch (error) {
          await transaction.rollback();
          throw error;
        }
      },
      nested: (id, pause) =>
        db.transaction({ isolationLevel: "REPEATABLE READ" }, async (transaction) => {
          await Mark.create(second(id), { transaction });
          await db.transaction({ transaction }, async (inner) => {
            await Mark.create(first(id, pause), { transaction: inner });
          });
        }),
      single: (id, pause) => Mark.bulkCreate(both(id, pause)),
    },
    ...within(undefined),
    inUse: () => db.connectionManager.pool.using,
    close: () => db.close(),
  };
}

async function typeorm() {
  const { DataSource, EntitySchema } = await import("typeorm");
  const Mark = new EntitySchema({
    name: "marks",
    columns: {
      id: { type: "text", primary: true },
      part: { type: "int", primary: true },
      pause: { type: "float8" },
    },
  });
  const options = { host, port, username, database, poolSize: max, entities: [Mark] };
  const db = await new DataSource({ type: "postgres", ...options }).initialize();
  return {
    forms: {
      callback: (id, pause) =>
        db.transaction(async (tx) => {
          await tx.insert(Mark, first(id, pause));
          await tx.insert(Mark, second(id));
        }),
      async manual(id, pause) {
        const runner = db.createQueryRunner();
        await runner.startTransaction();
        try {
          await runner.manager.insert(Mark, first(id, pause));
          await runner.manager.insert(Mark, second(id));
          await runner.commitTransaction();
        } catch (error) {
          await runner.rollbackTransaction();
          throw error;
        } finally {
          await runner.release();
        }
      },
      nested: (id, pause) =>
        db.transaction("REPEATABLE READ", async (tx) => {
          await tx.insert(Mark, second(id));
          await tx.transaction(async (inner) => {
            await inner.insert(Mark, first(id, pause));
          });
        }),
      batch: (id, pause) => db.manager.save(Mark, both(id, pause), { chunk: 1 }),
      single: (id, pause) => db.manager.insert(Mark, both(id, pause)),
    },
    ...nesting(db, "query", "transaction"),
    inUse: () => givenOut(db.driver.master),
    close: () => db.destroy(),
  };
}

async function prisma() {
  const { PrismaPg } = await import("@prisma/adapter-pg");
  const { PrismaClient } = await import(process.env.PRISMA_CLIENT);
  const pool = new pg.Pool({ max });
  const db = new PrismaClient({ adapter: new PrismaPg(pool) });
  // The first query loads Prisma's compiler, which on a slow machine outlasts a transaction's `maxWait`.
  await db.marks.count();
  return {
    db,
    forms: {
      callback: (id, pause) =>
        db.$transaction(async (tx) => {
          await tx.marks.create({ data: first(id, pause) });
          await tx.marks.create({ data: second(id) });
        }),
      nested: (id, pause) =>
        db.$transaction(
          async (tx) => {
            await tx.marks.create({ data: second(id) });
            await tx.$transaction(async (inner) => {
              await inner.marks.create({ data: first(id, pause) });
            });
          },
          { isolationLevel: "RepeatableRead" },
        ),
      batch: (id, pause) =>
        db.$transaction(both(id, pause).map((data) => db.marks.create({ data }))),
      single: (id, pause) => db.marks.createMany({ data: both(id, pause) }),
    },
    ...nesting(db, "$executeRawUnsafe", "$transaction"),
    inUse: () => givenOut(pool),
    close: () => db.$disconnect().then(() => pool.end()),
  };
}

export const LAYERS = { pg: raw, drizzle, kysely, knex, sequelize, typeorm, prisma };
