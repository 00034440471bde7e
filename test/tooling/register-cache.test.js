import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { onNode, test } from "../support/harness.js";
import { IMPORT_PROBE, project, work } from "./project.js";

const onUnix = process.platform === "win32" ? { skip: "needs user ids" } : onNode;

/** All in CommonJS, which is rewritten on the main thread, where the parser can be seen. */
function cachedApp(context) {
  const app = project(context, {
    "a.cjs": `${work()}\nmodule.exports = work;`,
    "main.cjs": `${IMPORT_PROBE.replace(/^.*/, 'const aio = require("asyncio-ts");')}
      aio.run(() => probe(require("./a.cjs"))).then((result) => {
        const parsed = Object.keys(require.cache).some((path) => path.endsWith("transform.js"));
        console.log(result, parsed ? "cold" : "warm");
      });`,
  });
  const folder = join(app.temporary, `asyncio-ts-${process.geteuid?.() ?? "cache"}`);
  return {
    ...app,
    folder,
    entries: () => fs.readdirSync(folder).map((name) => join(folder, name)),
    run: (env) => app.output(["--import", "asyncio-ts/register", "main.cjs"], env),
  };
}

test("a warm start loads no parser, and a changed file is rewritten", onNode, async (t) => {
  const app = cachedApp(t);
  for (const printed of await Promise.all([app.run(), app.run(), app.run()]))
    assert.match(printed, /^stopped/);
  assert.equal(await app.run(), "stopped warm");
  app.write("a.cjs", 'module.exports = async (step) => { await step("second"); };');
  assert.equal(await app.run(), "ran on cold");
});

test("an entry that was cut short is made again", onNode, async (t) => {
  const app = cachedApp(t);
  await app.run();
  for (const path of app.entries()) fs.truncateSync(path, 20);
  assert.equal(await app.run(), "stopped cold");
  assert.equal(await app.run(), "stopped warm");
});

test("a folder that others can write, or a link to one, is not used", onUnix, async (t) => {
  const app = cachedApp(t);
  await app.run();
  fs.chmodSync(app.folder, 0o777);
  assert.equal(await app.run(), "stopped cold");
  fs.chmodSync(app.folder, 0o700);
  fs.renameSync(app.folder, `${app.folder}-moved`);
  fs.symlinkSync(`${app.folder}-moved`, app.folder);
  assert.equal(await app.run(), "stopped cold");
});

test("it runs with nowhere to write", onUnix, async (t) => {
  const app = cachedApp(t);
  assert.equal(await app.run({ TMPDIR: join(app.root, "a.cjs") }), "stopped cold");
});

test("the oldest entries go when the cache is full", onNode, async (t) => {
  const app = cachedApp(t);
  fs.mkdirSync(app.folder, { mode: 0o700 });
  const paths = [1, 2, 3].map((time) => {
    const path = join(app.folder, `entry-${time}`);
    fs.writeFileSync(path, "");
    fs.truncateSync(path, 45 * 2 ** 20);
    fs.utimesSync(path, time, time);
    return path;
  });
  await app.run();
  assert.deepEqual(paths.map(fs.existsSync), [false, true, true]);
});
