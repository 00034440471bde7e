import assert from "node:assert/strict";
import { join } from "node:path";
import { notUnderWine, onNode, test } from "../support/harness.js";
import { ROOT } from "../support/programs.js";
import { HALF_USED, IMPORT_PROBE, project, work } from "./project.js";

test(
  "under Jest a cancel lands, and failures and coverage keep their lines",
  { ...onNode, ...notUnderWine("it needs Jest") },
  async (t) => {
    const app = project(t, {
      "package.json": JSON.stringify({
        type: "module",
        jest: { transform: { "\\.[jt]sx?$": "asyncio-ts/jest" } },
      }),
      "own.js": `export ${work()}`,
      "half.js": HALF_USED,
      "a.test.js": `import { used } from "./half.js";
test("fails", async () => {
  await used(async () => {}); throw new Error("here");
});
${IMPORT_PROBE}
import { work } from "./own.js";
test("stops", async () => expect(await aio.run(() => probe(work))).toBe("stopped"));`,
    });
    const jest = join(ROOT, "node_modules/jest/bin/jest.js");
    const { stdout, stderr } = await app.node(["--experimental-vm-modules", jest, "--coverage"]);
    assert.match(stderr, /1 failed, 1 passed/);
    assert.match(stderr, /a\.test\.js:3:37/);
    assert.match(stdout, /half\.js .*\| (3,)?7-8\s*$/m);
  },
);
