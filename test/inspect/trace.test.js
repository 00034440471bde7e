import assert from "node:assert/strict";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { readFileSync, statSync } from "node:fs";
import { createTask, run, sleep, timeout } from "asyncio-ts";
import { except, settledHeap, rejects, test, virtual, WINDOWS } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { program } from "../support/programs.js";

test(
  "a trace has a track for each task, on which running and waiting take turns",
  except("bun"),
  async (context) => {
    const trace = `${scratchFolder(context)}/trace.json`;
    await run(
      () =>
        createTask(
          async () => {
            await sleep(5);
            await new Promise((resolve) => setImmediate(resolve));
          },
          { name: "worker" },
        ),
      { trace },
    );
    const events = JSON.parse(readFileSync(trace, "utf8"));
    const titles = events.filter(({ ph }) => ph === "M");
    assert.deepEqual(
      titles.map(({ args }) => args.name),
      ["(no task)", "main", "worker"],
    );
    const spans = events.filter(({ ph, tid }) => ph === "X" && tid === titles[2].tid);
    assert.deepEqual(
      spans.slice(0, 6).map(({ name }) => name),
      [
        "waits for its first turn",
        "running",
        "waits for sleep(5)",
        "running",
        "waits for a promise outside the library",
        "running",
      ],
    );
    for (const [index, { ts, dur }] of spans.slice(0, -1).entries())
      assert.equal(ts + dur, spans[index + 1].ts);
  },
);

test("a long trace goes to its file, and not to the heap", async (context) => {
  const trace = `${scratchFolder(context)}/trace.json`;
  await run(
    async () => {
      const before = await settledHeap();
      for (let turn = 0; turn < 50_000; turn++) await sleep(0);
      assert.ok(statSync(trace).size > 8e6 && (await settledHeap()) - before < 2e6);
    },
    { trace },
  );
  await rejects(
    run(() => assert.fail("it ran"), { trace: `${trace}/below-a-file` }),
    { code: WINDOWS ? "ENOENT" : "ENOTDIR" },
  );
});

test("a trace is whole after process.exit", async (context) => {
  const trace = `${scratchFolder(context)}/trace.json`;
  await program(
    `await aio.run(() => aio.sleep(1).then(process.exit), { trace: ${JSON.stringify(trace)} });`,
  ).ended;
  assert.equal(JSON.parse(readFileSync(trace, "utf8")).at(-1).name, "running");
});

test("a trace shows a wait that never ended, and the slower of two at once", async (context) => {
  const trace = `${scratchFolder(context)}/trace.json`;
  await program(`await aio.run(async () => {
    aio.createTask(() => Promise.all([aio.sleep(1e6), aio.sleep(0)]), { name: "hung" });
    for (let turn = 0; turn < 5; turn++) await aio.sleep(0);
    process.exit();
  }, { trace: ${JSON.stringify(trace)} });`).ended;
  const events = JSON.parse(readFileSync(trace, "utf8"));
  const { tid } = events.find(({ args }) => args?.name === "hung");
  assert.equal(events.findLast((event) => event.tid === tid).name, "waits for sleep(1000000)");
});

test("a cancel is marked, and named on the one wait that it met", async (context) => {
  const trace = `${scratchFolder(context)}/trace.json`;
  await run(() => timeout(1, () => sleep(1e6)).catch(() => sleep(1)), { trace });
  const marks = JSON.parse(readFileSync(trace, "utf8")).filter(({ name }) => /cancel/.test(name));
  assert.deepEqual(
    marks.map(({ ph, name }) => `${ph} ${name}`),
    ["I cancel", "X waits for sleep(1000000) (cancel: The timeout expired)"],
  );
});

virtual("task events go out on diagnostics channels", async () => {
  const events = [];
  const note = ({ task }, channel) => events.push(`${channel} ${task.name} ${task.done}`);
  const channels = ["create", "cancel", "end"].map((name) => `asyncio-ts:task:${name}`);
  for (const channel of channels) subscribe(channel, note);
  await createTask(() => {}, { name: "x" }).cancelAndWait();
  for (const channel of channels) unsubscribe(channel, note);
  assert.deepEqual(events, [
    "asyncio-ts:task:create x false",
    "asyncio-ts:task:cancel x false",
    "asyncio-ts:task:end x true",
  ]);
});
