import assert from "node:assert/strict";
import { EventEmitter, getEventListeners, once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import {
  all,
  createTask,
  currentTask,
  fetch,
  formatTaskTree,
  race,
  sleep,
  timeout,
  TimeoutError,
  uninterruptible,
} from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
import {
  cancelled,
  collectUntil,
  foreign,
  onNode,
  real,
  rejects,
  test,
} from "../support/harness.js";
import { HOST } from "../support/network.js";

/** `/silent` never answers, `/half` never ends its body, and any other path echoes the request. */
async function serving(use) {
  const events = new EventEmitter();
  const seen = [];
  const server = createServer(async (request, response) => {
    const path = request.url.split("?")[0];
    seen.push(path);
    response.setHeader("connection", "close");
    response.on("close", () => events.emit(`closed ${path}`));
    if (path === "/half") response.write("half");
    else if (path !== "/silent") response.end(`${request.method} ${await text(request)}`);
    events.emit(path, response);
  }).listen(0, HOST);
  await once(server, "listening");
  try {
    const url = `http://${HOST}:${server.address().port}`;
    await use({ url, seen, when: (event) => once(events, event) });
  } finally {
    server.close();
    server.closeAllConnections();
  }
}

real("it takes what Node's fetch takes, and fails as that does", onNode, () =>
  serving(async ({ url }) => {
    const post = () => new Request(url, { method: "POST", body: "hello" });
    assert.equal(await (await fetch(new URL(url))).text(), "GET ");
    assert.equal(await (await fetch(post())).text(), "POST hello");
    assert.equal(await (await fetch(url, post())).text(), "POST hello");
    const response = await fetch(url, { signal: null });
    assert.ok(response instanceof Response);
    assert.deepEqual(await Promise.all([response.clone().text(), response.text()]), [
      "GET ",
      "GET ",
    ]);
    await rejects(response.text(), TypeError);
    assert.equal((await fetch(url, { method: "HEAD" })).body, null);
    await rejects(fetch("no url"), TypeError);
    await rejects(fetch(url, { signal: 1 }), /signal/);
  }),
);

// asyncio-ts: off, since the loader adds a file and line to the tree.
real("a cancel before the response closes the connection, and cleanup can fetch", onNode, () =>
  serving(async ({ url, seen, when }) => {
    const task = createTask(async () => {
      try {
        await fetch(`${url}/silent?token=secret`);
      } finally {
        await (await fetch(`${url}/cleanup`)).text();
      }
    });
    await when("/silent");
    assert.match(formatTaskTree(), /waits for fetch GET http:\/\/[\d.:]+\/silent \(/);
    await Promise.all([when("closed /silent"), task.cancelAndWait()]);
    assert.deepEqual(seen, ["/silent", "/cleanup"]);
  }),
);

const READS = {
  text: (response) => response.text(),
  json: (response) => response.json(),
  "for await": (response) => text(response.body),
  pipeTo: (response) => response.body.pipeTo(new WritableStream()),
  "a clone": (response) => response.clone().text(),
  "a reader": async ({ body }) => {
    const reader = body.getReader();
    while (!(await reader.read()).done);
  },
  "a clone's clone": (response) => text(response.clone().clone().body),
  "the original of a clone": (response) => (response.clone(), text(response.body)),
  nothing: () => sleep(Infinity),
};
const GETS = {
  directly: fetch,
  "under a timeout": (url) => timeout(60_000, () => fetch(url)),
  "through all": async (url) => (await all([fetch(url)]))[0],
};
for (const [how, read] of Object.entries(READS)) {
  real(`a cancel closes the connection while the body is read later by ${how}`, onNode, () =>
    serving(async ({ url, when }) => {
      for (const get of Object.values(GETS)) {
        const reading = foreign();
        const task = createTask(async () => {
          const result = read(await get(`${url}/half`));
          reading.resolve();
          await result;
        });
        await reading.promise;
        let rounds = 0;
        await collectUntil(() => ++rounds > (how === "nothing" ? 0 : 2));
        task.cancel();
        await Promise.all([when("closed /half"), cancelled(task)]);
      }
    }),
  );
}

real("a timeout of the read alone closes the connection, and waits for cleanup", onNode, () =>
  serving(async ({ url, when }) => {
    const response = await fetch(`${url}/half`);
    let cleaned = false;
    const read = () => response.text().finally(() => sleep(1).then(() => (cleaned = true)));
    await Promise.all([when("closed /half"), rejects(timeout(1, read), TimeoutError)]);
    assert.ok(cleaned);
  }),
);

for (const [how, read] of Object.entries(READS)) {
  real(`a timeout during a read by ${how} lets cleanup wait`, onNode, () =>
    serving(async ({ url }) => {
      let cleaned = false;
      const body = async (deadline) => {
        const response = await fetch(`${url}/half`);
        deadline.reschedule(0);
        await read(response).finally(() => sleep(1).then(() => (cleaned = true)));
      };
      const error = await rejects(timeout(null, body), TimeoutError);
      assert.deepEqual([cleaned, error.stopped], [true, true]);
    }),
  );
}

real("a body that an earlier cancel cut off fails, and cancels nobody else", onNode, () =>
  serving(async ({ url }) => {
    let response;
    const body = async (deadline) => {
      response = await fetch(`${url}/half`);
      deadline.reschedule(0);
      await sleep(Infinity);
    };
    await rejects(timeout(null, body), TimeoutError);
    await rejects(response.text(), /cut off by an earlier cancel/);
  }),
);

real("uninterruptible reads a body whole", onNode, () =>
  serving(async ({ url, when }) => {
    let whole;
    const task = createTask(async () => {
      const [response, [answer]] = await Promise.all([fetch(`${url}/half`), when("/half")]);
      await uninterruptible(async () => {
        currentTask().cancel();
        answer.end(" and half");
        whole = await response.text();
      });
    });
    await cancelled(task);
    assert.equal(whole, "half and half");
  }),
);

real("a request that loses a race is closed", onNode, () =>
  serving(async ({ url, when }) => {
    await Promise.all([when("closed /silent"), race([fetch(`${url}/silent`), when("/silent")])]);
  }),
);

real("the caller's own signal works, with its own reason, and keeps no listener", onNode, () =>
  serving(async ({ url, when }) => {
    for (const send of [fetch, (input, init) => fetch(new Request(input, init))]) {
      const own = new AbortController();
      void when("/silent").then(() => own.abort());
      await rejects(send(`${url}/silent`, { signal: own.signal }), { name: "AbortError" });
    }
    const own = new AbortController();
    await (await fetch(url, { signal: own.signal })).text();
    assert.deepEqual(getEventListeners(own.signal, "abort"), []);
    const reading = (await fetch(`${url}/half`, { signal: own.signal })).text();
    own.abort();
    await rejects(reading, { name: "AbortError" });
    await rejects(fetch(url, { signal: AbortSignal.abort(new RangeError()) }), RangeError);
  }),
);

real("responses that a long-lived task has dropped are collected", onNode, () =>
  serving(async ({ url }) => {
    const own = new AbortController();
    const drop = async () => new WeakRef(await fetch(url, { signal: own.signal }));
    const dropped = await drop();
    await sleep(0); // The loop holds on to its latest wait.
    await collectUntil(() => getEventListeners(own.signal, "abort").length === 0);
    assert.equal(dropped.deref(), undefined);
  }),
);

test("a cancel at any point sends no request twice, under virtual time", onNode, () =>
  serving(async ({ url, seen }) => {
    let runs = 0;
    const points = await cancelEverywhere(async () => {
      const path = `/run-${runs++}`;
      assert.equal(await timeout(60_000, async () => (await fetch(url + path)).text()), "GET ");
    });
    assert.equal(points, 2);
    assert.equal(new Set(seen).size, seen.length);
  }),
);
