// Which points a client's leaving reaches, and when.
// asyncio-ts: off
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { setImmediate as nodeTurn } from "node:timers/promises";
import {
  all,
  allSettled,
  any,
  CancelledError,
  currentSignal,
  currentTask,
  fetch,
  map,
  race,
  retry,
  serveHttp,
  sleep,
  taskGroup,
  throwIfCancelled,
  timeout,
  TimeoutError,
  uninterruptible,
} from "asyncio-ts";
import { collectUntil, foreign, now, onNode, real } from "../support/harness.js";
import { ask, requestTasks, serving, tasksEnded, until } from "../support/http.js";
import { HOST } from "../support/network.js";
import { loadRewritten } from "../tooling/rewritten.js";

// The only added points are in here. This file itself is not rewritten.
const { check, poll, download } = await loadRewritten(`
  import { setTimeout as nap } from "node:timers/promises";
  export async function check() { await Promise.resolve("passed"); return "passed"; }
  export async function poll(going = () => true) { while (going()) await nap(1); return "finished"; }
  export async function download(url, onHead) {
    const response = await fetch(url);
    onHead?.();
    return await response.text();
  }
`);

const GONE = "The client has gone";
const messageOf = (promise) => promise.catch((error) => error.message);

async function settle() {
  for (let round = 0; round < 3; round++) await nodeTurn();
}

/**
 * Serves one request as Express does, hiding the handler's promise, and gives its value or error.
 * The handler calls `leave` to have its client go. `meanwhile` runs beside it once that has gone.
 */
async function deserted(handler, options, meanwhile) {
  const [outcome, gone] = [foreign(), foreign()];
  let client;
  const server = createServer((request, response) => {
    response.on("close", () => settle().then(gone.resolve));
    const leave = () => (client.destroy(), gone.promise);
    handler({ request, response, leave })
      .then(outcome.resolve, outcome.resolve)
      .finally(() => response.end());
  });
  const use = async ({ task }) => {
    client = ask(server, "/orders");
    await gone.promise;
    await meanwhile?.(task);
    await outcome.promise;
    await tasksEnded();
  };
  await serving(server, use, options);
  return await outcome.promise;
}

/** Runs `use` beside a plain server, whose first response it gets as a promise. */
async function withUpstream(use) {
  const arrived = foreign();
  const server = createServer((_, response) => arrived.resolve(response));
  await once(server.listen(0, HOST), "listening");
  try {
    await use(`http://${HOST}:${server.address().port}/`, arrived.promise);
  } finally {
    await new Promise((resolve) => server.close(resolve).closeAllConnections());
  }
}

const WRITTEN = {
  "a wait that has begun": ({ leave }) => (void leave(), sleep(Infinity)),
  "a later wait": ({ leave }) => leave().then(() => sleep(Infinity)),
  throwIfCancelled: ({ leave }) => leave().then(throwIfCancelled),
  async "a signal"({ leave }) {
    const signal = currentSignal();
    await leave();
    signal.throwIfAborted();
  },
  "a wait in a timeout": ({ leave }) => timeout(60_000, () => (void leave(), sleep(Infinity))),
  "a wait in a child": ({ leave }) => all([() => (void leave(), sleep(Infinity))]),
};

for (const [name, handler] of Object.entries(WRITTEN)) {
  real(`${name} gets the cancel at once, and checks still pass`, onNode, async () => {
    const seen = await deserted(async (call) => [await messageOf(handler(call)), await check()]);
    assert.deepEqual(seen, [GONE, "passed"]);
  });
}

real("the fetch that the program imported is a written point", onNode, () =>
  withUpstream(async (url, arrived) => {
    const error = await deserted(({ leave }) => (void arrived.then(leave), fetch(url)));
    assert.equal(error.message, GONE);
  }),
);

real("the loader's fetch and its body go on, and a new one is sent", onNode, () =>
  withUpstream((first, arrived) =>
    withUpstream(async (second, arrivedLater) => {
      const texts = await deserted(async ({ leave }) => {
        void arrived.then((response) => leave().then(() => response.end("one")));
        void arrivedLater.then((response) => response.end("two"));
        return [await download(first), await download(second)];
      });
      assert.deepEqual(texts, ["one", "two"]);
    }),
  ),
);

for (const part of ["head", "body"]) {
  real(`the end of the grace aborts the loader's fetch, in its ${part}`, onNode, () =>
    withUpstream(async (url, arrived) => {
      const closed = arrived.then((response) => once(response, "close"));
      const handler = ({ leave }) => {
        void arrived.then((response) => (part === "head" ? leave() : response.write("half")));
        return download(url, leave);
      };
      assert.equal((await deserted(handler, { disconnectGrace: 20 })).message, GONE);
      await closed;
    }),
  );
}

const AROUND = {
  "the handler": (work) => work(),
  "a timeout": (work) => timeout(60_000, work),
  "a group's body": (work) => taskGroup(work),
  "a group's child": (work) => taskGroup((group) => group.createTask(work)),
  all: (work) => all([work]).then(([value]) => value),
  allSettled: (work) => allSettled([work]).then(([{ value }]) => value),
  any: (work) => any([work]),
  "a supervised child": (work) =>
    taskGroup((group) => group.createTask(work), { limit: 1, onError: assert.ifError }),
  race: (work) => race([work]),
  retry: (work) => retry(work),
  async map(work) {
    for await (const value of map([1], work)) return value;
  },
};

for (const [name, around] of Object.entries(AROUND)) {
  real(`checks in ${name} pass until the grace is over`, onNode, async () => {
    let left, stopped;
    const work = async (leave) => {
      left = now();
      void leave();
      await poll().finally(() => (stopped = now()));
    };
    const error = await deserted(({ leave }) => around(() => work(leave)), { disconnectGrace: 40 });
    assert.ok(error instanceof CancelledError, error);
    assert.ok(stopped - left >= 40, `stopped after ${stopped - left} ms`);
  });

  real(`the handler's own deadline reaches checks in ${name}`, onNode, async () => {
    const ended = foreign();
    const error = await deserted(({ leave }) =>
      timeout(null, (deadline) =>
        around(async () => {
          await leave();
          deadline.reschedule(now());
          await poll().catch((cancel) => (ended.resolve(cancel.message), Promise.reject(cancel)));
        }),
      ),
    );
    assert.equal(await ended.promise, "The timeout expired");
    assert.ok(error instanceof TimeoutError, error);
  });

  real(`the end of a shutdown reaches checks in ${name}`, onNode, async () => {
    let stoppedBy;
    const work = (leave) => (void leave(), poll().catch((error) => (stoppedBy = error)));
    let began;
    await deserted(
      ({ leave }) => around(() => work(leave)),
      { shutdownTimeout: 10 },
      (server) => (server.cancel(), (began = now())),
    );
    assert.ok(stoppedBy instanceof CancelledError);
    assert.ok(now() - began < 2000, "it was taken for a handler that is cleaning up");
  });
}

const SIBLINGS = {
  taskGroup: (works) => taskGroup((group) => works.forEach((work) => group.createTask(work))),
  all,
  race,
  async map(works) {
    for await (const _ of map(works, (work) => work()));
  },
};

for (const [name, together] of Object.entries(SIBLINGS)) {
  real(`a sibling that fails in ${name} stops checks in the grace`, onNode, async ({ reports }) => {
    const failure = new Error("mine");
    let stoppedBy;
    const error = await deserted(({ leave }) =>
      together([
        () => leave().then(() => Promise.reject(failure)),
        () => poll().catch((cancel) => (stoppedBy = cancel)),
      ]),
    );
    assert.ok(stoppedBy instanceof CancelledError);
    assert.doesNotMatch(stoppedBy.message, /client/);
    // `map` has a cancel to throw by then, and so reports the failure.
    if (name !== "map") assert.equal(error.errors?.[0] ?? error, failure);
    else await collectUntil(() => reports.length > 0).then(() => (reports.length = 0));
  });
}

real("a timeout that begins after the client has left still expires", onNode, async () => {
  const error = await deserted(({ leave }) => leave().then(() => timeout(5, () => poll())));
  assert.ok(error instanceof TimeoutError, error);
});

real("task.cancel() reaches checks in the grace", onNode, async () => {
  const handler = ({ leave }) => (void leave(), poll());
  const error = await deserted(handler, {}, () => requestTasks()[0].cancel("enough"));
  assert.equal(error.message, "enough");
});

real("a handler in its grace gets the shutdown's time to finish", onNode, async () => {
  let going = true;
  const meanwhile = async (server) => {
    server.cancel();
    await settle();
    assert.equal(server.done, false);
    going = false;
  };
  const handler = ({ leave }) => (void leave(), poll(() => going));
  assert.equal(await deserted(handler, {}, meanwhile), "finished");
});

const OUTPUT = [
  ["part of a body", (response) => response.write("data"), GONE],
  ["only headers", (response) => response.writeHead(200).flushHeaders(), "passed"],
  ["an empty chunk", (response) => response.write(""), "passed"],
];

for (const [what, write, expected] of OUTPUT) {
  real(`a check after ${what}, written before or after the client left`, onNode, async () => {
    const before = ({ response, leave }) => (write(response), leave());
    const after = ({ response, leave }) => leave().then(() => (write(response), settle()));
    for (const begin of [before, after]) {
      assert.equal(await deserted((call) => messageOf(begin(call).then(check))), expected);
    }
  });
}

const ENDINGS = {
  end: (response) => response.end("done"),
  "a last write and end": (response) => (response.write("done"), response.end()),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  real(`${name} drops the cancel, for written points too and past the grace`, onNode, async () => {
    let graceOver;
    const handler = async ({ response, leave }) => {
      await timeout(60_000, async () => {
        await leave();
        end(response);
        await sleep(1);
      });
      return [await poll(() => now() < graceOver + 20), currentSignal().aborted];
    };
    const disconnectGrace = () => ((graceOver = now() + 300), 300);
    assert.deepEqual(await deserted(handler, { disconnectGrace }), ["finished", false]);
  });
}

real("a group takes new tasks again once the cancel has been dropped", onNode, async () => {
  const mailed = await deserted(({ response, leave }) =>
    taskGroup(async (group) => {
      await leave();
      response.end();
      return await group.createTask(() => sleep(1, "mailed"));
    }),
  );
  assert.equal(mailed, "mailed");
});

const checkAfterLeaving = ({ leave }) => messageOf(leave().then(check));

real("disconnectGrace may be 0, endless, or a function of the request", onNode, async () => {
  const asked = [];
  const byRequest = (ms) => (request) => (asked.push([request.url, currentTask()]), ms);
  const outcomes = [];
  for (const disconnectGrace of [0, Infinity, byRequest(0), byRequest(60_000)]) {
    outcomes.push(await deserted(checkAfterLeaving, { disconnectGrace }));
  }
  assert.deepEqual(outcomes, [GONE, "passed", GONE, "passed"]);
  assert.deepEqual(asked, Array(2).fill(["/orders", undefined]));
});

real("a bad disconnectGrace is refused by name", onNode, async () => {
  for (const disconnectGrace of [-1, NaN, "30s", null, {}]) {
    assert.throws(() => serveHttp(createServer(), { disconnectGrace }), /disconnectGrace/);
  }
});

real("a function that fails is reported, and the default applies", onNode, async ({ reports }) => {
  const functions = [() => -1, () => {}, async () => 0, () => assert.fail("no disconnectGrace")];
  for (const disconnectGrace of functions) {
    assert.equal(await deserted(checkAfterLeaving, { disconnectGrace }), "passed");
    assert.equal(reports.length, 1);
    assert.match(reports.pop().exception.message, /disconnectGrace/);
  }
});

/** Two requests wait for the work of the first, whose client leaves. Gives the second's status. */
async function bystander(respond, work = () => sleep(Infinity), beforeLeaving) {
  let shared, status;
  const server = createServer((_, response) => respond((shared ??= work()), response));
  await serving(server, async () => {
    const leaver = ask(server, "/leaver");
    await until(() => requestTasks().length === 1);
    const stayer = ask(server, "/stayer");
    await until(() => requestTasks().length === 2);
    beforeLeaving?.(requestTasks()[1]);
    leaver.destroy();
    ({ status } = await stayer.reply);
    await tasksEnded();
  });
  return status;
}

const answering = (statusOf) => (shared, response) =>
  shared.catch((error) => response.writeHead(statusOf(error)).end());
const byStatusCode = answering((error) => error.statusCode);

const ERROR_HANDLERS = {
  "no error handler": (shared) => shared,
  "one that reads statusCode": byStatusCode,
  "one that calls getResponse": answering((error) => error.getResponse().status),
  "one that writes statusCode back": answering(
    (error) => (error.statusCode = error.statusCode || 500),
  ),
  "one that copies it to status": answering(
    (error) => (error.status = error.status || error.statusCode),
  ),
  "one in a child task": (...args) => all([() => byStatusCode(...args)]),
  "one in uninterruptible": (...args) => uninterruptible(() => byStatusCode(...args)),
};

function assertToldOfStray(reports) {
  assert.equal(reports.length, 1);
  const { message, exception } = reports.pop();
  assert.match(message, /GET \/stayer .*cancel.*singleFlight/);
  assert.ok(exception instanceof CancelledError);
}

for (const [name, respond] of Object.entries(ERROR_HANDLERS)) {
  real(`a stranger's cancel gives 500 and a report, with ${name}`, onNode, async ({ reports }) => {
    assert.equal(await bystander(respond), 500);
    assertToldOfStray(reports);
  });
}

real(
  "a client that stays gets no 499, though its handler was cancelled too",
  onNode,
  async ({ reports }) => {
    assert.equal(await bystander(byStatusCode, undefined, (task) => task.cancel()), 500);
    assertToldOfStray(reports);
  },
);

real(
  "the cancel of a stranger's deadline is reported in the same way",
  onNode,
  async ({ reports }) => {
    let shared;
    const server = createServer(() => shared);
    await serving(server, async () => {
      let deadline;
      const work = timeout(null, (given) => ((deadline = given), (shared = sleep(Infinity))));
      const { reply } = ask(server, "/stayer");
      await until(() => requestTasks().length === 1);
      deadline.reschedule(now());
      await assert.rejects(work, TimeoutError);
      assert.equal((await reply).status, 500);
    });
    assertToldOfStray(reports);
  },
);

real(
  "a group whose body is in an added fetch passes the cancel to its tasks at once",
  onNode,
  async () => {
    const asked = foreign();
    const upstream = createServer((_, response) => asked.resolve(response));
    await once(upstream.listen(0, HOST), "listening");
    let text;
    await deserted(({ leave }) =>
      taskGroup(async (group) => {
        const child = group.createTask(() => sleep(60_000));
        child.addDoneCallback(() =>
          asked.promise.then((response) => response.setHeader("connection", "close").end("whole")),
        );
        void asked.promise.then(leave);
        text = await download(`http://${HOST}:${upstream.address().port}`);
      }),
    );
    upstream.close();
    assert.equal(text, "whole");
  },
);
