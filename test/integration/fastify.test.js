import assert from "node:assert/strict";
import { once } from "node:events";
import { get } from "node:http";
import { text } from "node:stream/consumers";
import Fastify from "fastify";
import { createTask, currentTask, sleep, taskGroup, timeout, TimeoutError } from "asyncio-ts";
import { foreign, test } from "../support/harness.js";

/** The recipe from docs/other-code.md. */
const cancellable = (handler) => (request, reply) => {
  const task = createTask(() => handler(request, reply), { name: request.url });
  reply.raw.once("close", () => task.cancel("The client has gone"));
  return task;
};

async function serving(routes, use) {
  const app = Fastify({ forceCloseConnections: true });
  for (const [path, handler] of Object.entries(routes)) app.get(path, handler);
  const address = await app.listen({ host: "127.0.0.1", port: 0 });
  try {
    await use((path) => get(address + path, { agent: false }).on("error", () => {}));
  } finally {
    await app.close();
  }
}

const bodyOf = async (request) => text((await once(request, "response"))[0]);

test("timeouts and groups work in Fastify handlers, each request by itself", () =>
  serving(
    {
      "/slow": () =>
        timeout(20, () => sleep(Infinity)).catch((error) => String(error instanceof TimeoutError)),
      "/group": async () => {
        const parts = [];
        await taskGroup((group) =>
          ["a", "b"].map((part) => group.createTask(() => sleep(40).then(() => parts.push(part)))),
        );
        return parts.join();
      },
      "/task": cancellable(() => currentTask().name),
    },
    async (request) => {
      assert.deepEqual(
        await Promise.all(["/slow", "/group", "/task"].map((path) => bodyOf(request(path)))),
        ["true", "a,b", "/task"],
      );
    },
  ));

test("a client's disconnect cancels the work of its request", () => {
  const [started, stopped] = [foreign(), foreign()];
  const child = () => (started.resolve(), sleep(Infinity));
  const handler = () =>
    taskGroup((group) => void group.createTask(child)).catch((error) => {
      stopped.resolve(error);
      throw error;
    });
  return serving({ "/": cancellable(handler) }, async (request) => {
    const client = request("/");
    await started.promise;
    client.destroy();
    assert.equal((await stopped.promise).message, "The client has gone");
  });
});
