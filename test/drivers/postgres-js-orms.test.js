// Cancels at random moments under postgres.js and Drizzle. CANCELS=1000 gives the full run.
import assert from "node:assert/strict";
import { after, before } from "node:test";
import { onNode, test } from "../support/harness.js";
import { needsPostgres, startPostgres } from "../support/postgres.js";
import { matrixOf, MODES } from "./matrix.js";

const options = { ...needsPostgres(), ...onNode };
const FORMS = `${import.meta.dirname}/postgres-js-forms.js`;
let server;

before(async () => {
  if (!options.skip) server = await startPostgres();
});
after(() => server?.stop());

for (const layer of ["postgres.js", "Drizzle"]) {
  for (const [mode, loader] of Object.entries(MODES)) {
    test(`${layer} tells the truth ${mode}`, options, async (context) => {
      const { env, url } = server;
      const { counts, faults } = await matrixOf(FORMS, [layer, url], { loader, env });
      context.diagnostic(JSON.stringify(counts));
      assert.deepEqual([faults, counts.ranOn], [[], 0]);
      assert.ok(counts.stopped > 0);
    });
  }
}
