// The adapter for `pg` under each ORM, on a real Postgres. CANCELS=1000 runs the matrix at full size.
import assert from "node:assert/strict";
import { after, before } from "node:test";
import { onNode, test } from "../support/harness.js";
import { column, needsPostgres, startPostgres } from "../support/postgres.js";
import { matrixOf, MODES } from "./matrix.js";
import { LAYERS, SCHEMA } from "./orms/layers.js";
import { generateClient } from "./orms/prisma.js";

const options = { ...needsPostgres(), ...onNode };
let postgres, client;

before(async () => {
  if (options.skip) return;
  postgres = await startPostgres();
  await column(postgres.url, SCHEMA);
  client = await generateClient();
});
after(async () => {
  client?.remove();
  await postgres?.stop();
});

async function matrixOn(args, loader, env) {
  await column(postgres.url, "TRUNCATE marks");
  return matrixOf("test/drivers/orms/main.js", args, {
    loader,
    env: { ...postgres.env, PRISMA_CLIENT: client.url, ...env },
  });
}

/** Sequelize warns on the console of every COMMIT that throws, and has no setting against that. */
const SEQUELIZE_WARNING =
  /Committing transaction \S+ failed with error "The (?:task was cancelled|timeout expired|transaction was rolled back).*\n/g;

for (const [mode, loader] of Object.entries(MODES)) {
  for (const name of Object.keys(LAYERS)) {
    test(`${name} tells the truth of each cancel, ${mode}`, options, async (context) => {
      const { counts, faults } = await matrixOn([name], loader);
      context.diagnostic(JSON.stringify(counts));
      assert.deepEqual(
        faults.filter((fault) => fault.replace(SEQUELIZE_WARNING, "") !== "printed: "),
        [],
      );
      assert.equal(counts.wroteLate, 0, "it wrote after its caller had timed out");
      assert.ok(counts.stopped > 0 && counts.bystanders > 0);
    });
  }

  test(`without the adapter, a write follows its timeout, ${mode}`, options, async () => {
    const { counts } = await matrixOn(["drizzle", "unadapted"], loader, { CANCELS: "60" });
    assert.ok(counts.wroteLate > 0);
  });
}
