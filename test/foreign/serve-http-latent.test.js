// A request's task is made only when something asks for it. Nobody must be able to tell.
import assert from "node:assert/strict";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { allTasks, captureTaskTree, createTask, currentTask, sleep, timeout } from "asyncio-ts";
import { foreign, real } from "../support/harness.js";
import { ask, GET, rawClient, requestTasks, serving, until } from "../support/http.js";

real("tasks are listed oldest first, whichever was asked for first", async () => {
  const gate = foreign();
  const seen = [];
  const server = createServer(async (request, response) => {
    seen.push(request.url === "/c" ? currentTask() : undefined);
    request.url = "/rewritten";
    await gate.promise;
    response.end();
  });
  await serving(server, async ({ port }) => {
    const client = rawClient(port, GET("/a") + GET("/b"));
    await until(() => seen.length === 2);
    const between = createTask(() => gate.promise, { name: "between" });
    client.write(GET("/c") + GET("/d", "Connection: close\r\n"));
    await until(() => seen.length === 4);
    const { tasks } = captureTaskTree();
    const last = tasks.slice(-5);
    assert.deepEqual(
      last.map(({ name }) => name),
      ["GET /a", "GET /b", "between", "GET /c", "GET /d"],
    );
    assert.ok(tasks.every(({ id }, i) => i === 0 || id > tasks[i - 1].id));
    assert.equal(last[0].parent, tasks.find(({ name }) => name === "server").id);
    assert.equal([...allTasks()].at(-2), seen[2]);
    gate.resolve();
    await between;
    await client.received;
  });
});

real("a task that is first seen inside a timeout shows it, and can be cancelled", async () => {
  const began = foreign();
  const server = createServer(() => timeout(60_000, () => (began.resolve(), sleep(Infinity))));
  await serving(server, async () => {
    const { reply } = ask(server, "/slow");
    await began.promise;
    assert.match(captureTaskTree().tasks.at(-1).waits[0].scopes[0], /^timeout\(60000\)/);
    await requestTasks()[0].cancelAndWait();
    assert.equal((await reply).status, 503);
  });
});

real("a subscriber hears of each request's task", async () => {
  const log = [];
  const listen = ({ task }, channel) => task.name === "GET /" && log.push(channel);
  const channels = ["asyncio-ts:task:create", "asyncio-ts:task:end"];
  const server = createServer((_, response) => response.end());
  for (const channel of channels) subscribe(channel, listen);
  try {
    await serving(server, () => ask(server, "/").reply);
  } finally {
    for (const channel of channels) unsubscribe(channel, listen);
  }
  assert.deepEqual(log, channels);
});

real("code that goes on from the response's end is still in the task", async () => {
  const names = [];
  const ENDS = {
    "/pipeline": (response) => pipeline(Readable.from(["body"]), response),
    "/finish": (response) => once(response.end(), "finish"),
    "/close": (response) => once(response.end(), "close"),
  };
  const server = createServer(
    ({ url }, response) => void ENDS[url](response).then(() => names.push(currentTask()?.name)),
  );
  await serving(server, async () => {
    for (const path of Object.keys(ENDS)) await ask(server, path).reply;
    await until(() => names.length === 3);
  });
  assert.deepEqual(names, ["GET /pipeline", "GET /finish", "GET /close"]);
});

real("requests share the functions that stand in for their methods", async () => {
  const methods = [];
  const server = createServer((request, response) => {
    methods.push([Reflect.get(request, "emit"), ...["emit", "end"].map((name) => response[name])]);
    response.end();
  });
  await serving(server, () => Promise.all([ask(server, "/").reply, ask(server, "/").reply]));
  assert.deepEqual(methods[0], methods[1]);
});

real("a method that a tracer put on the response first is still called", async () => {
  const calls = [];
  const server = createServer((_, response) => response.end("body"));
  await serving(server, async () => {
    const emit = server.emit.bind(server);
    server.emit = (event, request, response) => {
      if (event === "request") {
        const { end } = response;
        response.end = (chunk) => (calls.push(chunk), end.call(response, chunk));
      }
      return emit(event, request, response);
    };
    assert.equal((await ask(server, "/").reply).text, "body");
  });
  assert.deepEqual(calls, ["body"]);
});
