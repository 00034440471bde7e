// One write through each ORM on `mysql2`, in each form that the ORM has.
// Each layer gives `forms` for the matrix, `query(text)`, `inUse()` and `close()`.
import mysql from "mysql2";
import { POOL_SIZE as max } from "../matrix.js";

/** A trigger sleeps for each row's `pause`, so that an ORM's own inserts can be slow. */
export const SCHEMA = [
  "CREATE TABLE marks (id varchar(80), part int, pause double, PRIMARY KEY (id, part))",
  "CREATE TRIGGER pause BEFORE INSERT ON marks FOR EACH ROW SET @slept = SLEEP(NEW.pause)",
];

/** The slow row is the second, so that a kill finds something to undo. */
const rowsOf = (id, pause) => [
  { id, part: 1, pause: 0 },
  { id, part: 2, pause },
];
const givenOut = (pool) => pool._allConnections.length - pool._freeConnections.length;
const poolAt = (server) => mysql.createPool({ ...server, connectionLimit: max });

/**
 * Makes the forms from an ORM's calls: `insert(on, rows)`, `transact(on, body)`, and `begin()`, which
 * gives `{ tx, commit, rollback, release }`.
 */
function formsOf(db, { insert, transact, begin, nests = true, batch }) {
  async function oneByOne(tx, rows) {
    for (const row of rows) await insert(tx, [row]);
  }
  async function manual(rows) {
    const { tx, commit, rollback, release } = await begin();
    try {
      await oneByOne(tx, rows);
      await commit();
    } catch (error) {
      await rollback();
      throw error;
    } finally {
      await release?.();
    }
  }
  const nested = ([first, second]) =>
    transact(db, async (tx) => {
      await insert(tx, [first]);
      await transact(tx, (inner) => oneByOne(inner, [second]));
    });
  const forms = {
    callback: transact && ((rows) => transact(db, (tx) => oneByOne(tx, rows))),
    manual: begin && manual,
    nested: transact && nests && nested,
    batch,
    single: (rows) => insert(db, rows),
  };
  return Object.fromEntries(
    Object.entries(forms)
      .filter(([, form]) => form)
      .map(([name, form]) => [name, (id, pause) => form(rowsOf(id, pause))]),
  );
}

const handleOf = (tx) => ({ tx, commit: () => tx.commit(), rollback: () => tx.rollback() });

export const LAYERS = {
  mysql2(server) {
    const db = poolAt(server).promise();
    return {
      forms: formsOf(db, {
        insert: (on, rows) =>
          on.execute(
            `INSERT INTO marks VALUES ${rows.map(() => "(?, ?, ?)").join()}`,
            rows.flatMap(Object.values),
          ),
        async begin() {
          const tx = await db.getConnection();
          await tx.beginTransaction();
          return { ...handleOf(tx), release: () => tx.release() };
        },
      }),
      query: (text) => db.query(text),
      inUse: () => givenOut(db.pool),
      close: () => db.end(),
    };
  },

  async drizzle(server) {
    const { drizzle } = await import("drizzle-orm/mysql2");
    const { double, int, mysqlTable, text } = await import("drizzle-orm/mysql-core");
    const marks = mysqlTable("marks", { id: text(), part: int(), pause: double() });
    const pool = poolAt(server).promise();
    const db = drizzle(pool);
    return {
      forms: formsOf(db, {
        insert: (on, rows) => on.insert(marks).values(rows),
        transact: (on, body) => on.transaction(body, { isolationLevel: "read committed" }),
      }),
      query: (text) => db.execute(text),
      inUse: () => givenOut(pool.pool),
      close: () => pool.end(),
    };
  },

  async kysely(server) {
    const { Kysely, MysqlDialect, sql } = await import("kysely");
    const pool = poolAt(server);
    const db = new Kysely({ dialect: new MysqlDialect({ pool }) });
    return {
      forms: formsOf(db, {
        insert: (on, rows) => on.insertInto("marks").values(rows).execute(),
        transact: (on, body) => on.transaction().execute(body),
        nests: false,
        async begin() {
          const tx = await db.startTransaction().execute();
          return {
            tx,
            commit: () => tx.commit().execute(),
            rollback: () => tx.rollback().execute(),
          };
        },
      }),
      query: (text) => sql.raw(text).execute(db),
      inUse: () => givenOut(pool),
      close: () => db.destroy(),
    };
  },

  async knex(server) {
    const { default: knex } = await import("knex");
    const db = knex({ client: "mysql2", connection: server, pool: { min: 0, max } });
    return {
      forms: formsOf(db, {
        insert: (on, rows) => on("marks").insert(rows),
        transact: (on, body) => on.transaction(body),
        async begin() {
          const tx = await db.transaction();
          // Knex's `commit()` never rejects, and a failed COMMIT shows only here.
          return { ...handleOf(tx), commit: () => tx.commit().then(() => tx.executionPromise) };
        },
        batch: (rows) => db.batchInsert("marks", rows, 1),
      }),
      query: (text) => db.raw(text),
      inUse: () => db.client.pool.numUsed(),
      close: () => db.destroy(),
    };
  },

  async sequelize({ socketPath, user: username, database }) {
    const { DataTypes, Sequelize } = await import("sequelize");
    const options = { username, database, dialectOptions: { socketPath }, pool: { max } };
    const db = new Sequelize({ dialect: "mysql", logging: false, ...options });
    const columns = {
      id: { type: DataTypes.STRING, primaryKey: true },
      part: { type: DataTypes.INTEGER, primaryKey: true },
      pause: DataTypes.DOUBLE,
    };
    const Mark = db.define("mark", columns, { timestamps: false });
    return {
      forms: formsOf(undefined, {
        insert: (transaction, rows) =>
          rows.length > 1 ? Mark.bulkCreate(rows) : Mark.create(rows[0], { transaction }),
        transact: (transaction, body) => db.transaction({ transaction }, body),
        begin: async () => handleOf(await db.transaction()),
      }),
      query: (text) => db.query(text),
      inUse: () => db.connectionManager.pool.using,
      close: () => db.close(),
    };
  },

  async typeorm({ socketPath, user: username, database }) {
    const { DataSource, EntitySchema } = await import("typeorm");
    const columns = {
      id: { type: "varchar", primary: true },
      part: { type: "int", primary: true },
      pause: { type: "double" },
    };
    const Mark = new EntitySchema({ name: "marks", columns });
    const options = { socketPath, username, database, poolSize: max, entities: [Mark] };
    const db = await new DataSource({ type: "mysql", ...options }).initialize();
    return {
      forms: formsOf(db.manager, {
        insert: (on, rows) => on.insert(Mark, rows),
        transact: (on, body) => on.transaction(body),
        async begin() {
          const runner = db.createQueryRunner();
          await runner.startTransaction();
          return {
            tx: runner.manager,
            commit: () => runner.commitTransaction(),
            rollback: () => runner.rollbackTransaction(),
            release: () => runner.release(),
          };
        },
        batch: (rows) => db.manager.save(Mark, rows, { chunk: 1 }),
      }),
      query: (text) => db.query(text),
      inUse: () => givenOut(db.driver.pool),
      close: () => db.destroy(),
    };
  },
};
