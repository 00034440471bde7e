import { withPage } from "../support/chromium.js";
import { test } from "../support/harness.js";
import { bundleSuite, runSuite } from "../web/suite.js";
import { contextOnly, inChromium } from "./support.js";

test("the portable tests pass in Chromium", inChromium, async (context) => {
  const suite = await bundleSuite({ conditions: ["browser", "module"], plugins: [contextOnly] });
  await withPage({ "/suite.js": suite }, (page) =>
    runSuite(context, {
      testNames: () => page.evaluate(`import("/suite.js").then((suite) => suite.testNames())`),
      runTest: (index) =>
        page.evaluate(`import("/suite.js").then((suite) => Promise.race([
          suite.runTest(${index}),
          new Promise((resolve) => setTimeout(resolve, 60000, { failure: "It hangs." })),
        ]))`),
      atLeast: 250,
    }),
  );
});
