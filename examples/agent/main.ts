// An agent that streams its events to a client, and leaves nothing running when it is stopped.
//
//   node --import tsx examples/agent/main.ts
//   curl --no-buffer 'localhost:8080/?ask=Is+the+release+ready'
//
// Press Ctrl-C in curl, and the model's connection closes and the tools' processes end. So they do
// after DEADLINE ms. PORT, HEARTBEAT and MODEL_URL are optional too.
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { outsideTask, run, serveHttp } from "asyncio-ts";
import { createHandler } from "./handler.ts";
import { startModelMock } from "./model-mock.ts";

const { PORT = 8080, DEADLINE = 30_000, HEARTBEAT = 500, MODEL_URL } = process.env;

await run(async () => {
  // It stands for another machine, which our shutdown must not cancel.
  await using mock = MODEL_URL ? undefined : await outsideTask(() => startModelMock());
  const provider = createOpenAICompatible({ name: "mock", baseURL: MODEL_URL || mock!.url });
  const limits = { deadline: Number(DEADLINE), heartbeat: Number(HEARTBEAT) };
  // oxlint-disable-next-line typescript/no-misused-promises -- serveHttp awaits the handler.
  const server = createServer(createHandler(provider("mock"), limits));
  server.listen(Number(PORT), "127.0.0.1", () =>
    console.log(`Listening on port ${(server.address() as AddressInfo).port}`),
  );
  await serveHttp(server);
});
