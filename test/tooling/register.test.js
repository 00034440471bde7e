import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import Module, { SourceMap } from "node:module";
import { join } from "node:path";
import { notUnderWine, onNode, test } from "../support/harness.js";
import { failing, HALF_USED, IMPORT_PROBE, PROBE, project, work } from "./project.js";

const LOADER = ["--import", "asyncio-ts/register"];
const TSX = ["--import", "tsx"];
const STRIPS = Boolean(process.features.typescript);
const SETUPS = {
  alone: LOADER,
  "after tsx": [...TSX, ...LOADER],
  "before tsx": [...LOADER, ...TSX],
};

const esm = (type) => `export ${work(type)}`;
const cjs = (type) => `${work(type)}\nmodule.exports = { work };`;
const FORMS = {
  "a.mjs": esm(),
  "a.cjs": cjs(),
  "typeless-esm.js": esm(),
  "typeless-cjs.js": cjs(),
  "typed/a.js": esm(),
  "100% odd/a.cjs": cjs(),
  "a.mts": esm(": Function"),
  "a.cts": cjs(": Function"),
  "typeless-esm.ts": esm(": Function"),
  "typeless-cjs.ts": cjs(": Function"),
  "typed/a.ts": esm(": Function"),
};
const REPORT = `aio.run(async () => {
  for (const name of process.argv.slice(2)) {
    const loaded = await load(name);
    console.log(name, await probe(loaded.work ?? loaded.default.work));
  }
});`;
const APP = {
  ...FORMS,
  "typed/package.json": '{ "type": "module" }',
  "node_modules/other/a.mjs": esm(),
  "node_modules/other/a.cjs": cjs(),
  "import.mjs": `${IMPORT_PROBE}const load = (name) => import("./" + encodeURI(name));\n${REPORT}`,
  "require.cjs": `const aio = require("asyncio-ts");\n${PROBE}
    const load = (name) => require("./" + name);\n${REPORT}`,
};

for (const [setup, flags] of Object.entries(SETUPS)) {
  const options = { ...onNode, ...(setup !== "alone" && notUnderWine("it needs tsx")) };
  const typed = STRIPS || setup !== "alone";

  for (const main of ["import.mjs", "require.cjs"]) {
    test(
      `${setup}, ${main}: a cancel lands in each form, but not in a package`,
      options,
      async (t) => {
        const own = Object.keys(FORMS).filter((name) => typed || name.endsWith("js"));
        const others = ["node_modules/other/a.mjs", "node_modules/other/a.cjs"];
        const printed = await project(t, APP).output([...flags, main, ...own, ...others]);
        assert.deepEqual(printed.split("\n"), [
          ...own.map((name) => `${name} stopped`),
          ...others.map((name) => `${name} ran on`),
        ]);
      },
    );
  }

  test(`${setup}: assertLoader() passes`, options, async (t) => {
    const files = {
      "a.mjs": 'import { assertLoader } from "asyncio-ts";\nassertLoader();\nimport("./b.cjs");',
      "b.cjs":
        'const { assertLoader } = require("asyncio-ts");\nassertLoader();\nrequire("./c.js");',
      "c.js": 'import { assertLoader } from "asyncio-ts";\nassertLoader();\nconsole.log("on");',
    };
    assert.equal(await project(t, files).output([...flags, "a.mjs"]), "on");
  });

  test(`${setup}: stack traces keep their lines, and columns by the map`, options, async (t) => {
    const files = { "a.mjs": failing(), "b.cjs": failing() };
    if (typed) Object.assign(files, { "c.mts": failing(": any"), "d.cts": failing(": any") });
    const names = Object.keys(files);
    const main = names.map((name) => `import "./${name}";`).join("\n");
    const app = project(t, { ...files, "main.mjs": main });
    const plain = await app.output([...flags, "main.mjs"]);
    const mapped = await app.output([...flags, "--enable-source-maps", "main.mjs"]);
    for (const name of names) {
      assert.ok(plain.includes(`${name}:6:`), plain);
      assert.ok(mapped.includes(`${name}:6:23)`), mapped);
    }
  });

  test(
    `${setup}: pool workers have the loader, and take rewritten functions`,
    options,
    async (t) => {
      const jobs = typed ? "jobs.mts" : "jobs.mjs";
      const app = project(t, {
        [jobs]: `${IMPORT_PROBE}${work()}\nexport default () => probe(work);`,
        "main.mjs": pools(jobs),
      });
      assert.equal(await app.output([...flags, "main.mjs"]), "stopped 3\nstopped 3\n3");
    },
  );
}

function pools(jobs) {
  return `import * as aio from "asyncio-ts";
    async function inline(n) {
      try { await Promise.reject(new Error()); } catch { n += await Promise.resolve(1); }
      finally { for await (const one of [1]) n += one; }
      return n;
    }
    await aio.run(async () => {
      for (const Pool of [aio.ThreadPoolExecutor, aio.ProcessPoolExecutor]) {
        const pool = new Pool({ maxWorkers: 1 });
        const job = aio.remote(new URL("./${jobs}", import.meta.url));
        console.log(await pool.submit(job), await pool.submit(inline, 1));
        await pool.shutdown();
      }
      console.log(await aio.toThread(inline, 1));
    });`;
}

test("pool workers have the loader when the program imported it by itself", onNode, async (t) => {
  const app = project(t, {
    "jobs.mjs": `${IMPORT_PROBE}${work()}\nexport default () => probe(work);`,
    "main.mjs": pools("jobs.mjs"),
    "start.mjs": 'import "asyncio-ts/register";\nawait import("./main.mjs");',
  });
  assert.equal(await app.output(["start.mjs"]), "stopped 3\nstopped 3\n3");
});

test("without the loader the work runs on, and a typeless main has it", onNode, async (t) => {
  const app = project(t, {
    "a.mjs": esm(),
    "main.js": `${IMPORT_PROBE}import { work as other } from "./a.mjs";\n${work()}
      await aio.run(async () => console.log(await probe(work), await probe(other)));`,
  });
  assert.equal(await app.output(["main.js"]), "ran on ran on");
  assert.equal(await app.output([...LOADER, "main.js"]), "stopped stopped");
});

test("what a required ES module imports is rewritten, or there is a warning", onNode, async (t) => {
  const app = project(t, { ...APP, "outer.mjs": 'export { work } from "./a.mjs";' });
  const { stdout, stderr } = await app.node([...LOADER, "require.cjs", "outer.mjs"]);
  if (Module.registerHooks && !stderr) assert.equal(stdout, "outer.mjs stopped\n");
  else assert.match(stderr, /outer\.mjs is an ES module loaded by require.*\(\.\/a\.mjs\)/);
});

test("a file that does not parse gets Node's own error", onNode, async (t) => {
  const files = {
    "a.mjs": "await f();\nlet x = = 1;",
    "b.cjs": "async function f() { await g(); }\nlet x = = 1;",
    "c.mjs": "async function f() { await g();\n",
  };
  const app = project(t, files);
  const error = ({ stderr, code }) => [code, /^.*:\d+\r?\n[^]*?SyntaxError.*/m.exec(stderr)[0]];
  for (const name of Object.keys(files)) {
    const [ours, nodes] = await Promise.all([app.node([...LOADER, name]), app.node([name])]);
    assert.deepEqual(error(ours), error(nodes));
    assert.doesNotMatch(ours.stderr, /ASYNCIO/);
  }
});

test("a file that only our parser refuses runs, with one warning", onNode, async (t) => {
  // Too deep for the stack of a parser written in JavaScript.
  const text = `async function f() { await g(1${"+1".repeat(100_000)}); }\nconsole.log("ran");`;
  const app = project(t, { "a.mjs": text, "b.cjs": text });
  for (const name of ["a.mjs", "b.cjs"]) {
    const { stdout, stderr } = await app.node([...LOADER, name]);
    assert.equal(stdout, "ran\n");
    assert.equal(stderr.match(/could not rewrite .*[ab]\.[cm]js/g)?.length, 1, stderr);
  }
});

const COVERED = {
  "half.mjs": HALF_USED,
  "a.test.mjs": 'import { used } from "./half.mjs";\nawait used(async () => {});',
};

test("the test runner's coverage keeps its lines, or says what it needs", onNode, async (t) => {
  const app = project(t, COVERED);
  const flags = [...LOADER, "--test", "--experimental-test-coverage", "--test-reporter=tap"];
  assert.match(await app.output(flags), /wrong lines unless you add --enable-source-maps/);
  const mapped = await app.output(["--enable-source-maps", ...flags]);
  if (process.version.startsWith("v20.")) return assert.match(mapped, /use Node 22 or later/);
  assert.match(mapped, /half\.mjs .*\| 7-8\s*$/m);
  assert.doesNotMatch(mapped, /wrong lines/);
});

test("NODE_V8_COVERAGE has the map that leads back to the lines", onNode, async (t) => {
  const app = project(t, COVERED);
  const folder = join(app.root, "coverage");
  await app.output([...LOADER, "a.test.mjs"], { NODE_V8_COVERAGE: folder });
  const isHalf = ({ url }) => url.endsWith("half.mjs");
  const report = readdirSync(folder)
    .map((name) => JSON.parse(readFileSync(join(folder, name), "utf8")))
    .find(({ result }) => result.some(isHalf));
  const { url, functions } = report.result.find(isHalf);
  const { data, lineLengths } = report["source-map-cache"][url];
  function lineAt(offset) {
    let line = 0;
    while (offset > lineLengths[line]) offset -= lineLengths[line++] + 1;
    return new SourceMap(data).findEntry(line, offset).originalLine + 1;
  }
  const { ranges } = functions.find(({ functionName }) => functionName === "used");
  const unused = ranges
    .filter(({ count }) => count === 0)
    .map(({ startOffset, endOffset }) => [lineAt(startOffset), lineAt(endOffset - 1)]);
  assert.deepEqual(unused.at(-1), [6, 8]);
});
