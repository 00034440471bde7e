import assert from "node:assert/strict";
import { inChromium } from "../browser/support.js";
import { withBrowser } from "../support/chromium.js";
import { test } from "../support/harness.js";
import { freePort } from "../support/network.js";
import { example } from "../support/programs.js";

test("in the search page, a new key or an unmount cancels the request", inChromium, async () => {
  const { child, printed, ended } = example("search/main", ["--port", String(await freePort())]);
  try {
    const [, address] = await printed(/Open (\S+)/);
    await withBrowser(async (browser) => {
      const page = await browser.newPage({ viewport: { width: 760, height: 620 } });
      const errors = [];
      page.on("pageerror", (error) => errors.push(error));
      page.on("console", (line) => /error|warning/.test(line.type()) && errors.push(line.text()));
      await page.goto(address);
      await page.getByRole("searchbox").focus();
      for (const query of ["g", "gu", "gui"]) {
        await page.keyboard.press(query.at(-1));
        await printed(new RegExp(`asked ${query}\n`));
      }
      await page.getByText(/found for “gui”/).waitFor();
      const names = await page.getByRole("listitem").allTextContents();
      assert.ok(names.includes("Guinea") && names.every((name) => /gui/i.test(name)));
      if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });

      await page.keyboard.press("ControlOrMeta+a");
      await page.keyboard.press("z");
      await printed(/asked z\n/);
      await page.getByRole("checkbox").uncheck();
      await printed(/(cancelled|answered) z\n/);
      assert.deepEqual(errors, []);
    });
  } finally {
    child.kill();
  }
  assert.deepEqual((await ended).stdout.match(/^(asked|cancelled|answered) .*/gm), [
    "asked g",
    "cancelled g",
    "asked gu",
    "cancelled gu",
    "asked gui",
    "answered gui",
    "asked z",
    "cancelled z",
  ]);
});
