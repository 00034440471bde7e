// Runs the recipe in docs/protocols.md as it stands there.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { transformSync } from "esbuild";
import { createTask, currentTask, serveHttp, sleep, timeLeft } from "asyncio-ts";
import { cancelled, foreign, notUnderWine, onNode, real, test } from "../support/harness.js";
import { until } from "../support/http.js";
import { HOST } from "../support/network.js";
import { ROOT } from "../support/programs.js";

async function loadRecipe() {
  const [, recipe] = /## gRPC.*?```ts\n(.*?)```/s.exec(
    readFileSync(`${ROOT}/docs/protocols.md`, "utf8"),
  );
  mkdirSync(`${ROOT}/.cache`, { recursive: true });
  writeFileSync(`${ROOT}/.cache/grpc-recipe.js`, transformSync(recipe, { loader: "ts" }).code);
  return await import(pathToFileURL(`${ROOT}/.cache/grpc-recipe.js`).href);
}

const options = { ...onNode, ...notUnderWine("it needs esbuild") };
const { serveGrpc, unary } = options.skip ? {} : await loadRecipe();

const PATH = "/reports/get";
const encode = (text) => Buffer.from(text);

/** `use` gets `ask`, whose call has a `reply` of its text or its status code. */
async function serving(handler, use) {
  const server = new grpc.Server();
  server.register(PATH, unary(handler), encode, String, "unary");
  const credentials = grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync.bind(server))(`${HOST}:0`, credentials);
  const task = createTask(() => serveGrpc(server));
  const direct = { "grpc.enable_http_proxy": 0 };
  const client = new grpc.Client(`${HOST}:${port}`, grpc.credentials.createInsecure(), direct);
  function ask(text, options = {}) {
    const { promise, resolve } = foreign();
    const done = (error, reply) => resolve(error?.code ?? reply);
    const call = client.makeUnaryRequest(PATH, encode, String, text, options, done);
    return Object.assign(call, { reply: promise });
  }
  try {
    await use({ ask, task });
  } finally {
    client.close();
    await task.cancelAndWait();
  }
}

real("a gRPC handler knows its client's deadline", options, () =>
  serving(
    async () => `${timeLeft()}`,
    async ({ ask }) => {
      assert.equal(await ask("report").reply, "Infinity");
      const left = Number(await ask("report", { deadline: Date.now() + 60_000 }).reply);
      assert.ok(left > 30_000 && left <= 61_000, `${left}`);
    },
  ),
);

real("a gRPC handler stops at the deadline, or when its client cancels", options, () => {
  const tasks = [];
  const handler = () => (tasks.push(currentTask()), sleep(Infinity));
  return serving(handler, async ({ ask }) => {
    const call = ask("report");
    await until(() => tasks.length === 1);
    call.cancel();
    await cancelled(tasks[0]);
    const { reply } = ask("report", { deadline: Date.now() + 500 });
    assert.equal(await reply, grpc.status.DEADLINE_EXCEEDED);
    await until(() => tasks[1].done);
    assert.equal(tasks[1].name, PATH);
  });
});

real("a gRPC call finishes during shutdown", options, () => {
  const [began, gate] = [foreign(), foreign()];
  const handler = async () => (began.resolve(), sleep(0, await gate.promise));
  return serving(handler, async ({ ask, task }) => {
    const call = ask("report");
    await began.promise;
    task.cancel();
    await until(() => true);
    gate.resolve("done");
    assert.equal(await call.reply, "done");
    await cancelled(task);
  });
});

test("serveHttp points a gRPC server to the recipe", onNode, () => {
  assert.throws(() => serveHttp(new grpc.Server()), /gRPC.*protocols\.md/s);
});
