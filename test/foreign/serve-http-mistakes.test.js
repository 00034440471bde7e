import assert from "node:assert/strict";
import { createServer } from "node:http";
import { sleep } from "asyncio-ts";
import { foreign, real } from "../support/harness.js";
import { ask, GET, rawClient, serving } from "../support/http.js";

const BAD = { "x-name": "two\nlines" };

function fail() {
  throw new Error("bug");
}

const MISTAKES = {
  "a bad header after a chunked one": (response) =>
    response.writeHead(200, { "transfer-encoding": "chunked", ...BAD }),
  "a bad header after a length": (response) =>
    response.writeHead(200, { "content-length": 9, ...BAD }),
  "a bad header on a status with no body": (response) => response.writeHead(204, BAD),
  "a bad reason": (response) => response.writeHead(404, "No shop in \u0141\u00f3d\u017a"),
  "a bad statusMessage": (response) => ((response.statusMessage = "a\nb"), response.end("body")),
  "a bad statusCode": (response) => ((response.statusCode = 7), response.end("body")),
  "a reason that was meant for success": (response) => ((response.statusMessage = "Fine"), fail()),
  "a trailer with a length": (response) =>
    response.writeHead(200, { trailer: "x-sum", "content-length": 1 }),
  "headers that were meant for a body": (response) => {
    response.setHeader("transfer-encoding", "chunked").setHeader("content-encoding", "gzip");
    response.addTrailers({ "x-sum": "1" });
    fail();
  },
  "a corked response": (response) => (response.cork(), response.cork(), fail()),
  "a hook on writeHead that always throws": (response) => {
    response.writeHead = fail;
    response.end("body");
  },
  "a hook on end that always throws": (response) => {
    response.end = fail;
    response.end("body");
  },
};

const SECOND = GET("/next", "Connection: close\r\n");

for (const [name, mistake] of Object.entries(MISTAKES)) {
  real(`${name} gets one well-formed 500, and the connection goes on`, async ({ reports }) => {
    const server = createServer((request, response) => {
      if (request.url === "/next") return response.end("next");
      return request.url === "/sync" ? mistake(response) : sleep(0).then(() => mistake(response));
    });
    await serving(server, async ({ port }) => {
      for (const path of ["/sync", "/async"]) {
        const received = await rawClient(port, GET(path) + SECOND).received;
        const [refusal, next, body, ...rest] = received.split("\r\n\r\n");
        assert.match(refusal, /^HTTP\/1.1 500 Internal Server Error\r\ncontent-length: 0\r\n/);
        assert.doesNotMatch(refusal, /encoding/i);
        assert.match(next, /^HTTP\/1.1 200 OK/);
        assert.deepEqual([body, rest], ["next", []]);
        const messages = reports.splice(0).map(({ message }) => message);
        assert.deepEqual(messages, [`The handler of GET ${path} failed`]);
      }
    });
  });
}

real("the 503 of a shutdown is well-formed too", async () => {
  const began = foreign();
  const server = createServer((_, response) => {
    response.statusMessage = "a\nb";
    began.resolve();
    return sleep(Infinity).catch(() => {});
  });
  const use = async ({ task, port }) => {
    const client = rawClient(port, GET("/"));
    await began.promise;
    task.cancel();
    assert.match(await client.received, /^HTTP\/1.1 503 Service Unavailable\r\n.*\r\n\r\n$/s);
  };
  await serving(server, use, { shutdownTimeout: 0 });
});

real("a write after the end is reported, unless the handler listens", async ({ reports }) => {
  const heard = [];
  const server = createServer((request, response) => {
    if (request.url === "/listening") response.on("error", ({ code }) => heard.push(code));
    response.end("first");
    response.end("second");
  });
  await serving(server, async () => {
    for (const path of ["/deaf", "/listening"])
      assert.equal((await ask(server, path).reply).text, "first");
  });
  assert.deepEqual(heard, ["ERR_STREAM_WRITE_AFTER_END"]);
  assert.deepEqual(
    reports.splice(0).map(({ message, exception }) => [message, exception.code]),
    [["The handler of GET /deaf failed", "ERR_STREAM_WRITE_AFTER_END"]],
  );
});

real("a second listener that answers after our 500 does no harm", async ({ reports }) => {
  const server = createServer(fail).on("request", (_, response) => response.end("late"));
  await serving(server, async () => assert.equal((await ask(server, "/").reply).status, 500));
  assert.equal(reports.splice(0)[0].exception.message, "bug");
});
