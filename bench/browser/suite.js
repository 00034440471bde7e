import { resolve } from "node:path";
import { gzipSync } from "node:zlib";
import { build } from "vite";
import { vite } from "../../dist/plugin.js";
import { withPage } from "../../test/support/chromium.js";
import { compare, leadOver, printTable, withSpread } from "../tools.js";

/** As a user's production build. The plugin rewrites only the code that uses the library. */
async function bundle(entry, ours) {
  const { output } = await build({
    root: resolve("."),
    configFile: false,
    logLevel: "error",
    plugins: [vite({ browser: true, include: ours })],
    build: { write: false, rollupOptions: { input: entry, preserveEntrySignatures: "strict" } },
  });
  return output[0].code;
}

const kilobytes = async (entry) =>
  gzipSync(await bundle(`browser/sizes/${entry}.js`, /asyncio-ts[\w-]*\.js$/), { level: 9 })
    .length / 1000;

const SIZES = {
  "asyncio-ts": "asyncio-ts",
  "asyncio-ts, with the checks of an await": "asyncio-ts-await",
  Effection: "effection",
  Effect: "effect",
};

export default async function ({ scale, rounds, wanted }) {
  if (wanted("queue")) {
    const code = await bundle("browser/page.js", /(asyncio-ts|counted)\.js$/);
    const size = Math.ceil(100_000 * scale);
    const times = await withPage({ "/page.js": code }, async (page) => {
      await page.evaluate('import("/page.js").then(() => {})');
      return compare(["asyncio-ts", "Effection", "Effect"], rounds, (name) =>
        page.evaluate(`measure("${name}", "queue", ${size})`),
      );
    });
    const leads = ["Effection", "Effect"].map((peer) => withSpread(leadOver(times, peer)));
    printTable(
      "A queue round trip in Chromium, ns",
      [...Object.keys(times), "Lead over Effection", "Lead over Effect"],
      [[...Object.values(times), ...leads]],
    );
  }
  if (wanted("size")) {
    const rows = [];
    for (const [name, entry] of Object.entries(SIZES)) rows.push([name, await kilobytes(entry)]);
    printTable("A timeout, a sleep, a group and a fetch, built by Vite", ["", "KB gzipped"], rows);
  }
}
