// asyncio-ts: off
import assert from "node:assert/strict";
import { once } from "node:events";
import { serve } from "@hono/node-server";
import { allTasks, currentTask, getRunningLoop, sleep, taskHandler } from "asyncio-ts";
import { Hono } from "hono";
import { except, foreign, now, onNode, real, test, virtual } from "../support/harness.js";
import { until } from "../support/http.js";
import { HOST } from "../support/network.js";
import { loadRewritten } from "../tooling/rewritten.js";

// The only added points are in here.
const { check, poll } = await loadRewritten(`
  import { setTimeout as nap } from "node:timers/promises";
  export async function check() { await Promise.resolve(); return "passed"; }
  export async function poll() { for (;;) await nap(1); }
`);

const bytes = (text) => new TextEncoder().encode(text);
const handlerTasks = () => [...allTasks()].filter(({ name }) => name.includes(" /"));
const tasksEnded = () => until(() => handlerTasks().length === 0);

/** Calls `handler` with a request. It gets a function that makes its client leave. */
function call(handler, options, method = "GET") {
  const client = new AbortController();
  const leave = () => client.abort();
  const request = new Request("http://localhost/a?secret", { method, signal: client.signal });
  const called = { leave };
  called.response = taskHandler(() => {
    called.task = currentTask();
    return handler(leave);
  }, options)(request);
  return called;
}

function reports() {
  const messages = [];
  getRunningLoop().setExceptionHandler((_, { message }) => messages.push(message));
  return messages;
}

real("a response passes unchanged, and its task ends though nobody reads it", async () => {
  const headers = [
    ["set-cookie", "a=1"],
    ["set-cookie", "b=2"],
  ];
  const called = call(() => Response.json(1, { status: 201, statusText: "Made", headers }));
  const response = await called.response;
  await called.task;
  assert.deepEqual(
    [called.task.name, response.status, response.statusText, response.headers.getSetCookie()],
    ["GET /a", 201, "Made", ["a=1", "b=2"]],
  );
  assert.equal(await response.json(), 1);
});

real("further arguments reach the handler, and its error reaches only the caller", async () => {
  const handler = taskHandler((_, first, second) => Promise.reject(new Error(first + second)));
  await assert.rejects(handler(new Request("http://localhost/"), "a", "b"), { message: "ab" });
  assert.deepEqual(handlerTasks(), []);
});

virtual(
  "a library wait gets the cancel at once: 499 for a client's, 503 for the program's",
  async () => {
    const [left, stopped] = [call(() => sleep(1000)), call(() => sleep(1000))];
    left.leave();
    stopped.task.cancel();
    assert.deepEqual([(await left.response).status, (await stopped.response).status], [499, 503]);
    assert.deepEqual([left.task.cancelled, stopped.task.cancelled, now()], [true, true, 0]);
  },
);

virtual("a request that was aborted beforehand is cancelled at its first wait", async () => {
  const request = new Request("http://localhost/", { signal: AbortSignal.abort() });
  assert.equal((await taskHandler(() => sleep(1000))(request)).status, 499);
});

real("added points are spared, and the cancel is dropped if the handler answers", async () => {
  const afterwards = foreign();
  let later;
  const called = call(async (leave) => {
    leave();
    later = afterwards.promise.then(() => sleep(1)).then(check);
    return new Response(await check());
  });
  assert.equal(await (await called.response).text(), "passed");
  await called.task;
  afterwards.resolve();
  assert.equal(await later, "passed");
});

for (const disconnectGrace of [0, 20, (request) => request.method.length]) {
  real(`added points get the cancel after a disconnectGrace of ${disconnectGrace}`, async () => {
    const called = call((leave) => (leave(), poll()), { disconnectGrace });
    assert.equal((await called.response).status, 499);
  });
}

real("a disconnectGrace that fails is reported, and the default applies", async () => {
  const messages = reports();
  const handler = async (leave) => (leave(), new Response(await check()));
  assert.equal((await call(handler, { disconnectGrace: () => -1 }).response).status, 200);
  assert.match(messages.join(), /disconnectGrace failed/);
});

for (const when of ["before", "after"]) {
  real(`a stream has no grace, if its client left ${when} the first chunk`, async () => {
    let stopped;
    const called = call((leave) => {
      if (when === "before") leave();
      const start = (controller) => {
        controller.enqueue(bytes("first"));
        return poll().catch((error) => (stopped = error.message));
      };
      return new Response(new ReadableStream({ start }));
    });
    const reader = (await called.response).body.getReader();
    if (when === "after") await reader.read().then(called.leave);
    await tasksEnded();
    assert.equal(stopped, "The client has gone");
    await assert.rejects(reader.read(), { name: "CancelledError" });
  });
}

real(
  "a stream is pulled in the task, at its reader's pace, and cleans up when that gives up",
  except("bun"),
  async () => {
    const tasks = [];
    let cleaned = false;
    const source = {
      pull: (controller) => (tasks.push(currentTask()), controller.enqueue(bytes("x"))),
      cancel: () => sleep(1).then(() => (cleaned = true)),
    };
    const called = call(() => new Response(new ReadableStream(source, { highWaterMark: 0 })));
    const reader = (await called.response).body.getReader();
    for (let read = 0; read < 5; read++) await reader.read();
    await sleep(0);
    assert.deepEqual(tasks, Array(7).fill(called.task));
    await reader.cancel();
    await tasksEnded();
    assert.deepEqual([called.task.cancelled, cleaned], [true, true]);
  },
);

real("a body's failure reaches its reader", async () => {
  const pull = () => Promise.reject(new Error("broken"));
  const response = await call(() => new Response(new ReadableStream({ pull }))).response;
  await assert.rejects(response.text(), { message: "broken" });
  await tasksEnded();
});

real("the endless body of an answer to HEAD is stopped", async () => {
  const pull = (controller) => controller.enqueue(bytes("x"));
  const { response } = call(() => new Response(new ReadableStream({ pull })), {}, "HEAD");
  assert.equal((await response).body, null);
  await tasksEnded();
});

real("a stranger's cancel is a 500 and a report, inside Hono and outside", async () => {
  const messages = reports();
  let shared;
  const wait = () => (shared ??= sleep(Infinity));
  const app = new Hono().get("/", wait);
  const owner = call(wait);
  const others = [wait, app.fetch].map((each) =>
    taskHandler(each)(new Request("http://localhost/")),
  );
  owner.leave();
  const responses = await Promise.all([owner.response, ...others]);
  assert.deepEqual(
    responses.map(({ status }) => status),
    [499, 500, 500],
  );
  assert.deepEqual(
    messages.map((message) => message.includes("singleFlight")),
    [true, true],
  );
});

test(
  "under Hono's server, a client's leaving stops a route and a stream, quietly",
  onNode,
  async (context) => {
    const logged = ["error", "info"].map((name) => context.mock.method(console, name).mock);
    let [began, stopped] = [0, 0];
    const work = () => (began++, sleep(Infinity).finally(() => stopped++));
    const start = (controller) => (controller.enqueue(bytes("first")), work());
    const app = new Hono()
      .get("/", (c) => c.text("whole"))
      .get("/wait", work)
      .get("/stream", (c) => c.body(new ReadableStream({ start })));
    const server = serve({ fetch: taskHandler(app.fetch), port: 0, hostname: HOST });
    try {
      await once(server, "listening");
      const url = `http://${HOST}:${server.address().port}`;
      const whole = await fetch(url);
      assert.deepEqual([whole.headers.get("content-length"), await whole.text()], ["5", "whole"]);
      const client = new AbortController();
      const waiting = fetch(`${url}/wait`, client);
      await fetch(`${url}/stream`, client);
      await until(() => began === 2);
      client.abort();
      await assert.rejects(waiting);
      await tasksEnded();
      assert.deepEqual([stopped, ...logged.map(({ calls }) => calls)], [2, [], []]);
    } finally {
      server.close().closeAllConnections();
    }
  },
);

test("bad arguments are refused", async () => {
  assert.throws(() => taskHandler(new Hono()), /handler must be a function/);
  assert.throws(() => taskHandler(fetch, { grace: 1 }), /grace/);
  assert.throws(() => taskHandler(fetch, { disconnectGrace: -1 }), /disconnectGrace/);
  await assert.rejects(taskHandler(() => {})({ url: "/" }), /web Request.*serveHttp/);
});
