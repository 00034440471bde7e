// Plain HTTP requests: by themselves, retried, and shared between callers.
import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import pRetry from "p-retry";
import {
  createTask,
  currentSignal,
  fetch,
  retry,
  singleFlight,
  TimeoutError,
  withSignal,
} from "asyncio-ts";
import { stopsCleanly } from "../support/downloads.js";
import { cancelled, foreign, onNode, real, rejects } from "../support/harness.js";
import { ANSWER, withMockApi } from "../support/mock-api.js";
import { timeoutWhen } from "../support/moments.js";

function textOf(response) {
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.text();
}
const get = (url) => fetch(url).then(textOf);
const nodeGet = (url, signal) => globalThis.fetch(url, { signal }).then(textOf);

/** Under Jest, Node's errors are no instances of the test's `Error`. */
function throwFromAnotherRealm({ name, message }) {
  throw runInNewContext("Object.assign(new Error(message), { name })", { name, message });
}

const RETRIERS = {
  retry: (fn, delay, onRetry) => retry(fn, { attempts: 5, delay, maxDelay: delay, onRetry }),
  "p-retry": (fn, minTimeout, onFailedAttempt) =>
    pRetry(fn, { minTimeout, onFailedAttempt, signal: currentSignal() }),
};

const FORMS = {
  "our fetch": get,
  "Node's fetch, withSignal": (url) => withSignal((signal) => nodeGet(url, signal)),
  "Node's fetch, currentSignal": (url) => nodeGet(url, currentSignal()),
  "an error of another realm": (url) =>
    withSignal((signal) => nodeGet(url, signal).catch(throwFromAnotherRealm)),
  singleFlight: singleFlight(get),
};
for (const [title, retrier] of Object.entries(RETRIERS)) {
  FORMS[`${title} of our fetch`] = (url) => retrier(() => get(url), 1);
  FORMS[`${title} of withSignal`] = (url) =>
    retrier(() => withSignal((signal) => nodeGet(url, signal)), 1);
}
for (const [title, form] of Object.entries(FORMS))
  stopsCleanly(title, (url) => (name) => form(`${url}/${name}`));

for (const [title, retrier] of Object.entries(RETRIERS)) {
  real(`${title} goes on until the server recovers`, onNode, () =>
    withMockApi(async (api) => {
      assert.equal(await retrier(() => get(`${api.url}/flaky`), 1), ANSWER);
      assert.equal(api.requests.length, 3);
    }),
  );

  real(`${title} ends at a timeout that comes between attempts`, onNode, () =>
    withMockApi(async (api) => {
      const failed = foreign();
      let attempts;
      const work = () => (attempts = retrier(() => get(`${api.url}/down`), 3e6, failed.resolve));
      await rejects(timeoutWhen(failed.promise, work), TimeoutError);
      await cancelled(attempts);
      assert.equal(api.requests.length, 1);
    }),
  );
}

real("the timeout of the caller that started a shared request spares the other", onNode, () =>
  withMockApi(async (api) => {
    const gate = foreign();
    const load = singleFlight(async (name) => {
      const response = await fetch(`${api.url}/${name}`);
      await gate.promise;
      return response.text();
    });
    const first = timeoutWhen(api.arrival("key"), () => load("key"));
    const second = createTask(() => load("key"));
    await rejects(first, TimeoutError);
    gate.resolve();
    assert.equal(await second, ANSWER);
    assert.deepEqual(await api.endings("key"), ["answered"]);
  }),
);

real("a shared request is closed when its last caller leaves", onNode, () =>
  withMockApi(async (api) => {
    const load = singleFlight(get);
    const callers = [1, 2, 3].map(() => createTask(() => load(`${api.url}/hang`)));
    await api.arrival("hang");
    for (const caller of callers) {
      assert.equal(caller.cancel(), true);
      await cancelled(caller);
    }
    assert.deepEqual(await api.endings("hang"), ["closed"]);
  }),
);
