// Small applications in temporary folders, with the library linked as a package manager would.
import assert from "node:assert/strict";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { EMULATOR } from "../support/harness.js";
import { copyLibrary } from "../support/processes.js";
import { ROOT, start } from "../support/programs.js";

export function project(context, files) {
  // Wine has no links, so there the library is copied, to a place from which its packages are found.
  const copies = EMULATOR === "wine";
  const base = realpathSync(mkdtempSync(join(copies ? join(ROOT, ".cache") : tmpdir(), "loader-")));
  context.after(() => rmSync(base, { recursive: true }));
  const root = join(base, "the app");
  const temporary = join(base, "tmp");
  const write = (name, text) => {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  };
  for (const folder of [temporary, join(root, "node_modules")])
    mkdirSync(folder, { recursive: true });
  if (copies) copyLibrary(root);
  else {
    symlinkSync(ROOT, join(root, "node_modules/asyncio-ts"), "junction");
    for (const name of ["tsx", "vitest"])
      symlinkSync(join(ROOT, "node_modules", name), join(root, "node_modules", name), "junction");
  }
  for (const [name, text] of Object.entries({ "package.json": "{}", ...files })) write(name, text);

  const { NODE_TEST_CONTEXT: _, ...inherited } = process.env;
  const node = (args, env) =>
    start(process.execPath, args, {
      cwd: root,
      env: { ...inherited, TMPDIR: temporary, TEMP: temporary, NO_COLOR: "1", ...env },
    }).ended;
  /** What a run prints. It must end well, and warn of nothing. */
  async function output(args, env) {
    const { stdout, stderr, code } = await node(args, env);
    assert.equal(code, 0, stdout + stderr);
    assert.doesNotMatch(stderr, /ASYNCIO|Deprecation/);
    return stdout.trim();
  }
  return { root, temporary, write, node, output };
}

/** A function of two steps. `type` is an annotation, for TypeScript. */
export const work = (type = "") => `async function work(step${type}) {
  await step("first");
  await step("second");
}`;

/** `probe(work)` cancels during the first step. It gives "stopped" if the second never began. */
export const PROBE = `async function probe(work) {
  let last;
  const task = aio.createTask(async () => {
    await aio.sleep(0);
    await work(async (name) => { last = name; task.cancel(); });
  });
  await aio.wait([task]);
  return { first: "stopped", second: "ran on" }[last];
}`;

export const IMPORT_PROBE = `import * as aio from "asyncio-ts";\n${PROBE}\n`;

/** Throws on line 6. */
export const failing = (type = "") => `// One
async function fail(step${type}) {
  await step();

  try { await step(); } finally { await step(); }
  await step(); throw new Error("here");
}
fail(async () => {}).catch((error) => console.log(error.stack));
`;

/** Lines 7 and 8 never run. */
export const HALF_USED = `export async function used(step) {
  await step(); await step(); await step();
  try { await step(); } catch { await step(); } finally { await step(); }
  if (step) {
    return 1;
  } else {
    await step();
    return 2; }
}
`;
