// Seeded cancels under each ORM on `mysql2`. CANCELS=1000 is the full run.
import assert from "node:assert/strict";
import { after, before } from "node:test";
import { onNode, test } from "../support/harness.js";
import { column, needsMariadb, startMariadb } from "../support/mariadb.js";
import { matrixOf, MODES } from "./matrix.js";
import { LAYERS, SCHEMA } from "./mysql2-orms/layers.js";

const options = { ...needsMariadb(), ...onNode };
const MAIN = `${import.meta.dirname}/mysql2-orms/main.js`;
/** A timeout that lands in a wait for their pools cannot know that nothing will follow. */
const OWN_POOL = ["knex", "sequelize"];
/** Sequelize prints this for every COMMIT that throws. */
const SEQUELIZE_WARNING =
  /Committing transaction \S+ failed with error "The (?:task was cancelled|timeout expired).*\n/g;
let mariadb;

before(async () => {
  if (options.skip) return;
  mariadb = await startMariadb();
  for (const sql of SCHEMA) await column(mariadb.options, sql);
});
after(() => mariadb?.stop());

for (const layer of Object.keys(LAYERS)) {
  for (const [mode, loader] of Object.entries(MODES)) {
    test(`${layer} on MariaDB tells the truth, ${mode}`, options, async (context) => {
      await column(mariadb.options, "DELETE FROM marks");
      const args = [layer, JSON.stringify(mariadb.options)];
      const { counts, faults, lateBy } = await matrixOf(MAIN, args, { loader });
      context.diagnostic(`${JSON.stringify(counts)}; a slow query ended ${lateBy} ms late`);
      const real = faults.filter((fault) => fault.replace(SEQUELIZE_WARNING, "") !== "printed: ");
      assert.deepEqual([real, counts.wroteLate], [[], 0]);
      if (!OWN_POOL.includes(layer)) assert.equal(counts.ranOn, 0);
      assert.ok(counts.stopped > 0);
    });
  }
}
