import assert from "node:assert/strict";
import { createServer } from "node:http";
import { context } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import {
  createTask,
  Event,
  gather,
  InvalidStateError,
  race,
  sleep,
  taskGroup,
  ThreadPoolExecutor,
  timeout,
  TimeoutError,
  waitFor,
  withSignal,
} from "asyncio-ts";
import { instrument } from "asyncio-ts/otel";
import { foreign, onNode, real, rejects, test, virtual, warningsOf } from "../support/harness.js";
import { ask, serving, until } from "../support/http.js";
import { program, start } from "../support/programs.js";

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

/** Gives the body `read(name, attributes)`, which exports the metrics and finds one value. */
const metered = (body) => async (given) => {
  const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const reader = new PeriodicExportingMetricReader({ exporter });
  const meterProvider = new MeterProvider({ readers: [reader] });
  async function read(name, attributes = {}) {
    await reader.forceFlush();
    const { metrics } = exporter.getMetrics().at(-1).scopeMetrics[0];
    return metrics
      .find(({ descriptor }) => descriptor.name === name)
      ?.dataPoints.find((point) => JSON.stringify(point.attributes) === JSON.stringify(attributes))
      ?.value;
  }
  const stop = instrument({ meterProvider });
  try {
    await body({ ...given, read, stop });
  } finally {
    stop();
    await meterProvider.shutdown();
  }
};

real(
  "live tasks are counted, and requests with them",
  metered(async ({ read }) => {
    assert.equal(await read("asyncio.tasks.live"), 1);
    const answer = foreign();
    let arrived = 0;
    const server = createServer(async (_, response) => {
      arrived++;
      response.end(await answer.promise);
    });
    await serving(server, async () => {
      const before = await read("asyncio.tasks.live");
      const requests = [ask(server, "/a"), ask(server, "/b")];
      await until(() => arrived === 2);
      const during = await read("asyncio.tasks.live");
      answer.resolve("done");
      await Promise.all(requests.map(({ reply }) => reply));
      assert.deepEqual([before, during], [2, 4]);
    });
    assert.equal(await read("asyncio.tasks.live"), 1);
  }),
);

virtual(
  "timeouts are counted by whether the work stopped",
  metered(async ({ read, stop }) => {
    const stuck = foreign();
    await timeout(10, () => sleep(1));
    await rejects(
      timeout(10, () => timeout(20, () => sleep(30))),
      TimeoutError,
    );
    await rejects(
      waitFor(() => sleep(1), 0),
      TimeoutError,
    );
    await rejects(
      timeout(10, () => stuck.promise),
      TimeoutError,
    );
    stuck.resolve();
    stop();
    await rejects(
      timeout(10, () => sleep(30)),
      TimeoutError,
    );
    assert.equal(await read("asyncio.timeouts", { "asyncio.stopped": true }), 2);
    assert.equal(await read("asyncio.timeouts", { "asyncio.stopped": false }), 1);
  }),
);

virtual(
  "an overdue cancel is counted",
  metered(async ({ read }) => {
    const slow = createTask(() => sleep(Infinity).catch(() => sleep(6000)));
    const prompt = createTask(() => sleep(Infinity));
    await sleep(1);
    await prompt.cancelAndWait();
    assert.equal(await read("asyncio.cancels.overdue"), 0);
    await warningsOf(() => slow.cancelAndWait());
    assert.equal(await read("asyncio.cancels.overdue"), 1);
  }),
);

real(
  "a failure is counted if nobody retrieves it",
  metered(async ({ read }) => {
    await rejects(
      createTask(() => Promise.reject(new RangeError("awaited"))),
      RangeError,
    );
    const forgotten = createTask(() => Promise.reject(new Error("forgotten")));
    while ((await read("asyncio.failures.unretrieved")) === 0) await sleep(5);
    assert.equal(await read("asyncio.failures.unretrieved"), 1);
    forgotten.exception();
  }),
);

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

for (const [name, tasks, ms] of [
  ["one long turn", 1, 300],
  ["many short turns", 300, 1],
]) {
  real(
    `loop delay shows ${name}`,
    metered(async ({ read }) => {
      await gather(Array.from({ length: tasks }, () => () => block(ms)));
      await sleep(5);
      const { max } = await read("asyncio.loop.delay");
      assert.ok(max > 0.1 && max < 60, `${max} s`);
    }),
  );
}

real(
  "a pool shows its queue, and 0 once it has gone",
  onNode,
  metered(async ({ read }) => {
    const load = async () => {
      const values = [];
      for (const name of ["jobs.queued", "workers.busy", "workers.limit"])
        values.push(
          await read(`asyncio.pool.${name}`, { "asyncio.pool.kind": "ThreadPoolExecutor" }),
        );
      return values;
    };
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const jobs = [1, 2, 3].map(() => pool.submit((shared) => Atomics.wait(shared, 0, 0), gate));
    const during = await load();
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
    await gather(jobs);
    await pool.shutdown();
    assert.deepEqual(
      [during, await load()],
      [
        [2, 1, 1],
        [0, 0, 0],
      ],
    );
  }),
);

/** Runs the body with `span(name, work)`, and gives the events of each span. */
async function eventsOf(body) {
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const stop = instrument();
  try {
    await body((name, work) =>
      provider.getTracer("test").startActiveSpan(name, async (span) => {
        try {
          return await work();
        } finally {
          span.end();
        }
      }),
    );
  } finally {
    stop();
  }
  await provider.forceFlush();
  return Object.fromEntries(
    exporter
      .getFinishedSpans()
      .map(({ name, events, attributes }) => [
        name,
        [
          ...Object.keys(attributes),
          ...events.flatMap((event) => [event.name, ...Object.values(event.attributes)]),
        ],
      ]),
  );
}

const cancelMark = (reason) => ["asyncio.cancelled", "asyncio.cancel", reason];

virtual("a deadline marks the span around it and the span inside it", async () => {
  const events = await eventsOf((span) =>
    span("outer", () =>
      rejects(
        timeout(10, () => span("inner", () => sleep(20))),
        TimeoutError,
      ),
    ),
  );
  assert.deepEqual(events, {
    outer: ["asyncio.timed_out", "asyncio.timeout", "Timed out after 10 ms", true],
    inner: cancelMark("The timeout expired"),
  });
});

for (const [name, work] of Object.entries({
  "a wait": () => new Event().wait(),
  "a group": () => taskGroup((group) => void group.createTask(() => sleep(Infinity))),
  "a gather": () => gather([() => sleep(Infinity), () => sleep(Infinity)]),
  "a task that it awaits": async () => await createTask(() => sleep(Infinity)),
  "a timeout": () => timeout(1000, () => sleep(Infinity)),
  "a body that is left behind": () => timeout(1000, () => new Promise(() => {})),
  "a call with a signal": () =>
    withSignal(
      (signal) =>
        new Promise((_, reject) =>
          signal.addEventListener("abort", () => reject(new Error("aborted"))),
        ),
    ),
})) {
  real(`a cancel marks, once, a span that sits in ${name}`, async () => {
    const events = await eventsOf((span) =>
      span("canceller", async () => {
        const task = createTask(() => span("work", work));
        await sleep(1);
        await task.cancelAndWait("Not needed");
      }),
    );
    assert.deepEqual(events, { canceller: [], work: cancelMark("Not needed") });
  });
}

virtual("the losers of a race do not mark the span around it", async () => {
  const events = await eventsOf((span) =>
    span("race", () =>
      race([
        sleep(1),
        sleep(9),
        timeout(20, () => sleep(9)),
        () => sleep(9),
        () => span("loser", () => sleep(9)),
      ]),
    ),
  );
  assert.deepEqual([events.race, events.loser[0]], [[], "asyncio.cancelled"]);
});

real("a client that leaves marks its handler's span", async () => {
  const events = await eventsOf(async (span) => {
    let handling;
    const server = createServer(() => (handling = span("handler", () => sleep(Infinity))));
    await serving(server, async () => {
      const request = ask(server, "/");
      await until(() => handling !== undefined);
      request.destroy();
      await handling.catch(() => {});
    });
  });
  assert.deepEqual(events, { handler: cancelMark("The client has gone") });
});

test("bad calls say what is wrong", () => {
  assert.throws(() => instrument({ meterProvider: {} }), /meterProvider must be a MeterProvider/);
  assert.throws(() => instrument({ meter: {} }), /meter/);
  const stop = instrument();
  assert.throws(() => instrument(), InvalidStateError);
  stop();
});

test(
  "the library alone does not load OpenTelemetry, and instrument holds no process",
  onNode,
  async () => {
    const { stdout, code } = await program(`
    import { createRequire } from "node:module";
    const { cache } = createRequire(process.cwd() + "/");
    const loaded = () => Object.keys(cache).some((file) => file.includes("@opentelemetry"));
    await aio.run(() => aio.sleep(1));
    const before = loaded();
    (await import("asyncio-ts/otel")).instrument();
    console.log(JSON.stringify([before, loaded()]));
  `).ended;
    assert.deepEqual([stdout, code], ["[false,true]\n", 0]);
  },
);

test("a check of the loader marks the span that it stops", onNode, async () => {
  const { stdout, code } = await start(process.execPath, [
    "--import",
    "asyncio-ts/register",
    "test/monitoring/fixtures/loader-span.js",
  ]).ended;
  assert.deepEqual([stdout, code], ["work: asyncio.cancel\n", 0]);
});
