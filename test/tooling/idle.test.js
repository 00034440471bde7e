// Under the loader, a plain `for await` over an idle source ends on a cancel.
// asyncio-ts: off
import assert from "node:assert/strict";
import { createServer, request as post } from "node:http";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { PassThrough } from "node:stream";
import { createTask, timeout, TimeoutError } from "asyncio-ts";
import { SOURCES } from "../items/sources.js";
import { onNode, real, rejects } from "../support/harness.js";
import { serving } from "../support/http.js";
import { until } from "../support/moments.js";
import { HOST } from "../support/network.js";
import { loadRewritten } from "./rewritten.js";

const { readAll } = await loadRewritten(`export async function readAll(source, got) {
  try { for await (const item of source) got.push(item); got.push("ended") } catch { got.push("caught") }
  got.push("went on");
}`);

function lines() {
  const input = new PassThrough();
  const source = createInterface({ input });
  return {
    source,
    push: (line) => input.write(`${line}\n`),
    closed: () => source.listenerCount("line") === 0,
  };
}

for (const [kind, make] of [
  ...Object.entries(SOURCES).filter(([name]) => /Node|events/.test(name)),
  ["readline", lines],
]) {
  real(`a cancel ends a plain loop over ${kind}, and closes it`, onNode, async () => {
    const { source, push, closed } = make();
    const got = [];
    const task = createTask(() => readAll(source, got), { eager: true });
    push("a");
    await until(() => got.length === 1);
    await task.cancelAndWait();
    assert.deepEqual([got.flat(), task.cancelled, closed()], [["a", "caught"], true, true]);
  });
}

real("a deadline on a request's body leaves the socket open for the answer", onNode, async () => {
  const server = createServer(async (request, response) => {
    const error = await rejects(
      timeout(5, () => readAll(request, [])),
      TimeoutError,
    );
    response.writeHead(error.stopped ? 408 : 500, { connection: "close" }).end();
  });
  await serving(server, async ({ port }) => {
    const request = post({ host: HOST, port, method: "POST" }).on("error", () => {});
    request.write("half");
    const [response] = await once(request, "response");
    request.destroy();
    assert.equal(response.statusCode, 408);
  });
});
