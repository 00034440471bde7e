import { notEmulated, onNode, test } from "../support/harness.js";
import { bundleSuite, runSuite } from "./suite.js";
import { BUILT_IN, withWorkerd } from "./workerd.js";

/** Each test is a request of its own. */
const MAIN = `
import { runTest, testNames } from "./suite.js";
export default {
  async fetch(request) {
    const index = new URL(request.url).pathname.slice(1);
    return Response.json(index === "" ? testNames() : await runTest(Number(index)));
  },
};`;

const options = { ...onNode, ...notEmulated("workerd is a native program") };

test("the portable tests pass in workerd", options, async (context) => {
  const suite = await bundleSuite({ conditions: ["workerd"], external: BUILT_IN });
  await withWorkerd({ "main.js": MAIN, "suite.js": suite }, ({ ask }) =>
    runSuite(context, {
      testNames: () => ask("/"),
      runTest: (index) => ask(`/${index}`),
      atLeast: 300,
    }),
  );
});
