// Stands for test/support/harness.js outside Node.
import { allTasks, getRunningLoop, run } from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import assert from "./assert.js";
import { onlyInNode, register } from "./registry.js";

export const RUNTIME = "web";
export const EMULATOR = undefined;
export const WINDOWS = false;
export const SLOWNESS = 1;
export const bulk = (_, small) => small;
export const onNode = { skip: "only on Node" };
export const posix = () => onNode;
export const except = () => ({});
export { except as notEmulated, except as notUnderWine };

export const collectUntil = onlyInNode("the garbage collector");
export { collectUntil as growthOver, collectUntil as settledHeap };

const taskNames = () => [...allTasks()].map((task) => task.name);

export function test(name, ...rest) {
  const body = rest.pop();
  register(name, rest[0], async () => {
    await body({});
    assert.deepEqual(taskNames(), [], "leaked tasks");
  });
}

function onLoop(runner) {
  return (name, ...rest) => {
    const body = rest.pop();
    test(name, ...rest, async (context) => {
      const reports = [];
      await runner(async () => {
        getRunningLoop().setExceptionHandler((_, report) => reports.push(report));
        await body({ reports, context });
        assert.deepEqual(taskNames(), ["main"], "leaked tasks");
      });
      assert.deepEqual(reports, [], "unexpected reports to the exception handler");
    });
  };
}

export const virtual = onLoop(runVirtual);
export const real = onLoop(run);
export const now = () => getRunningLoop().time();
export const foreign = () => Promise.withResolvers();

export { cancelled, rejects } from "../../support/rejects.js";

export async function warningsOf(body) {
  const { warn } = console;
  const warnings = [];
  console.warn = (_, code, message) => warnings.push({ name: "AsyncioWarning", code, message });
  try {
    await body();
  } finally {
    console.warn = warn;
  }
  return warnings;
}
