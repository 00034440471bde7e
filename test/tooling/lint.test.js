import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import plugin from "asyncio-ts/eslint";
import { Linter } from "eslint";
import { notUnderWine, onNode, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { program, ROOT, start } from "../support/programs.js";
import { HEADER, javascript, typescript } from "./lint-cases.js";

const { recommended, loader } = plugin.configs;
const rules = Object.fromEntries(Object.keys(loader.rules).map((name) => [name, "error"]));
const whole = (code) => (code.includes('"asyncio-ts"') ? code : HEADER + code);
const eslint = (code, ...configs) =>
  new Linter().verify(whole(code), [recommended, { rules }, ...configs]);

function mend(code, { fix, suggestions }) {
  const edit = fix ?? suggestions?.[0].fix;
  return edit ? code.slice(0, edit.range[0]) + edit.text + code.slice(edit.range[1]) : code;
}

async function oxlint(folder, levels, ...args) {
  const config = `${folder}/config.json`;
  const jsPlugins = [fileURLToPath(import.meta.resolve("asyncio-ts/eslint"))];
  writeFileSync(
    config,
    JSON.stringify({ jsPlugins, categories: { correctness: "off" }, rules: levels }),
  );
  const command = ["node_modules/oxlint/bin/oxlint", "-c", config, "-f", "json", ...args];
  const { stdout, stderr } = await start(process.execPath, command).ended;
  assert.match(stdout, /^\{/, stdout + stderr);
  return JSON.parse(stdout);
}

for (const rule of Object.keys(plugin.rules)) {
  test(`ESLint: ${rule}`, onNode, () => {
    const { wrong, right } = javascript[rule];
    for (const [code, mended] of wrong) {
      const messages = eslint(code);
      assert.deepEqual(
        messages.map(({ ruleId }) => ruleId),
        [`asyncio-ts/${rule}`],
        code,
      );
      assert.doesNotMatch(messages[0].message, /\{\{/);
      assert.equal(mend(whole(code), messages[0]), whole(mended ?? code));
      if (mended) assert.deepEqual(eslint(mended), [], mended);
    }
    for (const code of right) assert.deepEqual(eslint(code), [], code);
  });
}

test(
  "oxlint finds and mends the same, in TypeScript too",
  { ...onNode, ...notUnderWine("it needs oxlint") },
  async (context) => {
    const folder = scratchFolder(context);
    const cases = Object.entries({ mjs: javascript, mts: typescript })
      .flatMap(([extension, rules]) =>
        Object.entries(rules).flatMap(([rule, { wrong, right }]) => [
          ...wrong.map(([code, mended]) => ({
            extension,
            code,
            mended,
            expected: [`asyncio-ts(${rule})`],
          })),
          ...right.map((code) => ({ extension, code, expected: [] })),
        ]),
      )
      .map((each, index) => ({ ...each, name: `${index}.${each.extension}` }));
    for (const { name, code } of cases) writeFileSync(`${folder}/${name}`, whole(code));

    const { diagnostics } = await oxlint(folder, rules, folder);
    await oxlint(folder, rules, "--fix", "--fix-suggestions", folder);
    for (const { name, code, mended = code, expected } of cases) {
      const found = diagnostics.filter(({ filename }) => basename(filename) === name);
      assert.deepEqual(
        found.map((each) => each.code ?? each.message),
        expected,
        code,
      );
      assert.equal(readFileSync(`${folder}/${name}`, "utf8"), whole(mended));
    }
  },
);

test(
  "the examples are clean",
  { ...onNode, ...notUnderWine("it needs oxlint") },
  async (context) => {
    const result = await oxlint(scratchFolder(context), rules, "examples");
    assert.deepEqual(result.diagnostics, []);
    assert.equal(result.number_of_rules, Object.keys(rules).length);
    assert.ok(result.number_of_files > 30);
  },
);

test(
  "recommended has no rule for the loader, and the loader's config only warns of them",
  onNode,
  () => {
    const found = (rule, ...configs) =>
      new Linter()
        .verify(whole(javascript[rule].wrong[0][0]), configs)
        .map((each) => each.severity);
    for (const rule of ["no-shared-cancel", "require-grace", "require-try"]) {
      assert.deepEqual([found(rule, recommended), found(rule, loader)], [[], [1]], rule);
    }
    for (const rule of ["no-global-fetch", "no-swallowed-cancel"]) {
      assert.deepEqual(
        [found(rule, recommended), found(rule, recommended, loader)],
        [[2], []],
        rule,
      );
    }
    assert.deepEqual(found("no-busy-loop", loader), [2]);
  },
);

test(
  "under the loader, what is reported goes wrong and what is advised does not",
  { ...onNode, ...notUnderWine("it needs a symbolic link") },
  async (context) => {
    const folder = scratchFolder(context);
    mkdirSync(`${folder}/node_modules/memoize`, { recursive: true });
    writeFileSync(
      `${folder}/node_modules/memoize/index.js`,
      `exports.memoize = (fn) => { let kept; return () => (kept ??= fn()); };
     exports.Batcher = exports.DataLoader = function (fn) { return exports.memoize(fn); };`,
    );
    const held = (body) => `async () => { const c = await connect(); ${body} }`;
    // Each makes a function with two callers, of which the first is cancelled.
    const cases = [
      [held("await load(); c.release();"), "leaked"],
      [held("try { await load(); } finally { c.release(); }"), "fine"],
      ["memoize(load)", "spread"],
      ["singleFlight(load)", "fine"],
      ["memoize(() => outsideTask(() => load()))", "fine"],
      ["new Batcher(load)", "spread"],
      ["new Batcher(() => load())", "fine"],
      ["new DataLoader(load)", "fine"],
    ];
    const codeOf = (makers) => `
    import { createTask, outsideTask, singleFlight, sleep } from "asyncio-ts";
    import { Batcher, DataLoader, memoize } from "memoize";
    let gate, open;
    const connect = () => (open++, { release: () => open-- });
    const query = () => gate.promise;
    async function load() { await query(); await query(); }
    for (const shared of [${makers.join()}]) {
      open = 0;
      gate = {};
      gate.promise = new Promise((resolve) => (gate.resolve = resolve));
      const tasks = [createTask(() => shared()), createTask(() => shared())];
      await sleep(0);
      await sleep(0);
      tasks[0].cancel();
      gate.resolve();
      const [, second] = await Promise.allSettled(tasks);
      console.log(second.status === "rejected" ? "spread" : open > 0 ? "leaked" : "fine");
    }`;
    for (const [maker, outcome] of cases) {
      assert.equal(eslint(codeOf([maker])).length, outcome === "fine" ? 0 : 1, maker);
    }
    symlinkSync(ROOT, `${folder}/node_modules/asyncio-ts`, "junction");
    writeFileSync(`${folder}/main.mjs`, codeOf(cases.map(([maker]) => maker)));
    const command = ["--import", "asyncio-ts/register", `${folder}/main.mjs`];
    const { stdout, stderr } = await start(process.execPath, command).ended;
    assert.deepEqual(
      stdout.trim().split("\n"),
      cases.map(([, outcome]) => outcome),
      stderr,
    );
  },
);

test("--fix only wraps an awaited call that is known to give a promise", onNode, () => {
  const fixed = Object.values(javascript)
    .flatMap(({ wrong }) => wrong.map(([code]) => code))
    .filter((code) => eslint(code)[0].fix);
  assert.deepEqual(fixed, ["async function f() {} await interruptible(f());"]);
});

test("everyFile checks files that do not import the library", onNode, () => {
  const code = `/* not "asyncio-ts" */ for (;;) try { await poll(); } catch {}`;
  const lint = (everyFile) => eslint(code, { settings: { "asyncio-ts": { everyFile } } });
  assert.deepEqual([lint(false).length, lint(true).length], [0, 1]);
  assert.throws(() => lint("yes"), /everyFile must be true or false, but got "yes"/);
});

test("the suggestion lets a cancel end a loop that swallowed it", onNode, async () => {
  const code = `
    import { createTask, sleep } from "asyncio-ts";
    const task = createTask(async () => {
      for (let round = 0; round < 2; round++) {
        try { await sleep(round === 0 ? Infinity : 0); } catch { console.log("swallowed"); }
      }
    });
    await sleep(0);
    await task.cancelAndWait();
    console.log("cancelled:", task.cancelled);`;
  const runs = await Promise.all(
    [code, mend(code, eslint(code)[0])].map((each) => program(each).ended),
  );
  assert.deepEqual(
    runs.map(({ stdout }) => stdout),
    ["swallowed\ncancelled: false\n", "cancelled: true\n"],
  );
});

test("the plugin and its types import no other package", onNode, () => {
  const sourcesOf = (path) =>
    readFileSync(`${ROOT}/dist/${path}`, "utf8").match(
      /(?<=(^(?:import|export) .*from |import\()")[^"]+/gm,
    );
  assert.deepEqual(sourcesOf("eslint.js"), ["node:module"]);
  assert.deepEqual(new Set(sourcesOf("types/eslint.d.ts")), new Set(["./tooling/lint/types.js"]));
  assert.equal(sourcesOf("types/tooling/lint/types.d.ts"), null);
});
