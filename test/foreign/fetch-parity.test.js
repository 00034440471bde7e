// Our `fetch`, written or added by the loader, beside Node's own.
// asyncio-ts: off
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { fetch, sleep, timeout, TimeoutError, withSignal } from "asyncio-ts";
import { onNode, real, rejects, test, virtual } from "../support/harness.js";
import { HOST } from "../support/network.js";
import { start } from "../support/programs.js";
import { save } from "../tooling/rewritten.js";

const nodeFetch = globalThis.fetch;

async function echoing(use) {
  const seen = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    seen.push(url);
    response.setHeader("connection", "close");
    if (url === "/moved") response.writeHead(307, { location: "/" });
    response.end(JSON.stringify({ method, url, headers, body: await text(request) }));
  }).listen(0, HOST);
  await once(server, "listening");
  try {
    await use(`http://${HOST}:${server.address().port}/`, seen);
  } finally {
    globalThis.fetch = nodeFetch;
    server.close();
    server.closeAllConnections();
  }
}

const OPTIONS = (url) => [
  {},
  { method: undefined },
  { unknown: 1 },
  { method: "DELETE" },
  { method: "no method" },
  { method: "PUT", body: "text", headers: [["a", "1"]] },
  { method: "POST", body: new URLSearchParams("a=1") },
  { method: "POST", body: new Blob(["stream"]).stream(), duplex: "half" },
  { body: "not on a GET" },
  { referrer: `${url}other` },
  { referrer: "" },
  { referrerPolicy: "origin" },
  { mode: "same-origin" },
  { cache: "no-store" },
  { credentials: "omit", keepalive: true, priority: "low", window: null },
  { window: 1 },
  { priority: "high" },
  { redirect: "manual" },
  { redirect: "error" },
  { integrity: "sha256-AAAA" },
  { signal: null },
  { signal: {} },
  { signal: AbortSignal.abort() },
  { dispatcher: { dispatch: () => assert.fail("dispatched") } },
];
const SHAPES = {
  plain: (url, options) => [url, options],
  getters: (url, options) => [url, new Proxy({}, { get: (_, key) => options[key] })],
  "a function": (url, options) => [url, Object.assign(() => {}, options)],
  "a Request": (url, options) => [new Request(url, options)],
  "a Request as options": (url, options) => [url, new Request(url, options)],
  "over a Request": (url, options) => [
    new Request(url, { referrer: `${url}?page`, referrerPolicy: "unsafe-url", method: "POST" }),
    options,
  ],
};

async function outcome(send, makeArguments) {
  try {
    const response = await send(...makeArguments());
    return [response.status, response.redirected, await response.text()];
  } catch ({ name, message, cause }) {
    return [name, message, cause?.message];
  }
}

for (const [shape, make] of Object.entries(SHAPES)) {
  real(`options as ${shape} give the request and the outcome that Node's do`, onNode, () =>
    echoing(async (url) => {
      for (const index of OPTIONS(url).keys()) {
        const args = () => {
          const options = OPTIONS(url)[index];
          return make(options.redirect ? `${url}moved` : url, options);
        };
        const [ours, nodes] = [await outcome(fetch, args), await outcome(nodeFetch, args)];
        assert.deepEqual(ours, nodes, `${index}: ${JSON.stringify([ours, nodes])}`);
      }
    }),
  );
}

real("bad arguments reject, and never throw at once", onNode, async () => {
  const throwing = () => assert.fail("the caller's");
  const options = Object.defineProperty({}, "method", { get: throwing, enumerable: true });
  const calls = [[Symbol("url")], [{ toString: throwing }], [{ url: 1 }], ["data:,", options]];
  for (const args of [...calls, ["data:,", 1]]) {
    const { name } = await rejects(nodeFetch(...args));
    await rejects(fetch(...args), { name });
  }
});

const WRAPPERS = {
  "passes the call on": (inner) => (input, init) => inner(input, init),
  "drops the options": (inner) => (input) => inner(input),
  "makes a Request": (inner) => (input, init) => inner(new Request(input, init)),
  "changes the URL and drops the options": (inner) => (input) => inner(`${input}x`),
};
for (const [what, wrap] of Object.entries(WRAPPERS)) {
  real(`a global wrapper around ours that ${what} sends one request`, onNode, () =>
    echoing(async (url, seen) => {
      let passes = 0;
      const wrapped = wrap(fetch);
      globalThis.fetch = async (...args) => {
        assert.ok(++passes <= (what.includes("URL") ? 3 : 2));
        await sleep(0);
        return wrapped(...args);
      };
      await (await globalThis.fetch(url)).text();
      assert.equal(seen.length, 1);
    }),
  );
}

real("a mock may give anything, and sees the requests that it makes itself", onNode, () =>
  echoing(async (url, seen) => {
    globalThis.fetch = async (input) => (input === url ? fetch(`${url}token`) : undefined);
    assert.equal(await fetch(url), undefined);
    assert.deepEqual(seen, []);
  }),
);

real("the caller's signal still reaches a body that is no web stream", onNode, () =>
  echoing(async (url) => {
    globalThis.fetch = async (_, { signal }) => ({ body: { signal } });
    const own = new AbortController();
    const { body } = await fetch(url, { signal: own.signal });
    own.abort();
    assert.ok(body.signal.aborted);
  }),
);

virtual("a listener that a client leaves on the signal of withSignal is never called", async () => {
  let aborts = 0;
  const body = async () => {
    await withSignal((signal) => signal.addEventListener("abort", () => aborts++));
    await sleep(100);
  };
  await rejects(timeout(10, body), TimeoutError);
  assert.equal(aborts, 0);
});

const SERVER = `const server = (await import("node:http")).createServer();
  await new Promise((done) => server.listen(0, "${HOST}", done));
  const url = "http://${HOST}:" + server.address().port;
  const arrived = new Promise((done) => server.on("request", (_, response) => done(response)));`;
const TICKS = `await run(async () => {
    let ticks = 0;
    const first = (async () => { await fetch("data:,", {}); console.log(ticks); })();
    for (; ticks < 10; ticks++) await null;
    await first;
  });`;
const UNCANCELLED = {
  "a request that outlives run": `${SERVER} let sent;
    await run(async () => { sent = fetch(url).then((response) => response.text()); });
    (await arrived).end("late");
    console.log(await sent);
    process.exit();`,
  "a read that outlives run": `${SERVER} let read;
    void arrived.then((response) => response.write("half"));
    await run(async () => { read = (await fetch(url)).text(); });
    (await arrived).end(" and half");
    console.log(await read);
    process.exit();`,
  "a mock's arguments": `const { isDeepStrictEqual } = await import("node:util");
    const calls = [["/a"], ["/a", undefined], ["/a", { method: "PUT" }, 3], ["/a", { signal: AbortSignal.abort() }]];
    globalThis.fetch = (...args) => args;
    await run(async () => { for (const args of calls) console.log(isDeepStrictEqual(fetch(...args), args)); });`,
  "a mock that gives nothing, or throws": `await run(async () => {
      globalThis.fetch = async () => {};
      console.log(await fetch("/a"));
      globalThis.fetch = () => { throw new RangeError(); };
      try { fetch("/a"); } catch (error) { console.log(error.name); }
    });`,
  "the ticks that a mock takes": `globalThis.fetch = async () => ({}); ${TICKS}`,
  "a mock that sleeps in virtual time": `const { runVirtual } = await import("asyncio-ts/testing");
    globalThis.fetch = () => sleep(3_600_000, "slept");
    await runVirtual(async () => console.log(await fetch("/a")));`,
};
for (const [name, source] of Object.entries(UNCANCELLED)) {
  test(`the loader does not change ${name}`, onNode, async () => {
    const file = save(`import { assertLoader, run, sleep } from "asyncio-ts";
      if (process.execArgv.length > 0) assertLoader();
      ${source}`);
    const [plain, loaded] = await Promise.all(
      [[], ["--import=asyncio-ts/register"]].map(
        (flags) => start(process.execPath, [...flags, file]).ended,
      ),
    );
    assert.deepEqual([plain.stderr, plain.code], ["", 0]);
    assert.deepEqual(loaded, plain);
  });
}
