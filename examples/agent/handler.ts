import type { IncomingMessage, ServerResponse } from "node:http";
import type { LanguageModel } from "ai";
import {
  interval,
  merge,
  Queue,
  rethrowIfCancelled,
  taskGroup,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { type AgentEvent, runAgent } from "./agent.ts";

export interface Limits {
  deadline: number;
  heartbeat: number;
}

/** Answers with server-sent events. `serveHttp` cancels it when its client leaves. */
export function createHandler(model: LanguageModel, { deadline, heartbeat }: Limits) {
  return async (request: IncomingMessage, response: ServerResponse) => {
    const prompt = new URL(request.url!, "http://localhost").searchParams.get("ask");
    if (!prompt) return void response.writeHead(400).end("Add ?ask=your+question\n");
    response.writeHead(200, { "content-type": "text/event-stream" });
    const send = (event: object) => response.write(`data: ${JSON.stringify(event)}\n\n`);
    send({ type: "start" });
    try {
      await timeout(
        deadline,
        () =>
          taskGroup(async (group) => {
            const events = new Queue<AgentEvent>(16);
            group.createTask(() => runAgent(model, prompt, events));
            for await (const item of merge([events, interval(heartbeat)])) {
              const event = typeof item === "number" ? { type: "heartbeat" } : item;
              send(event);
              if (event.type === "done") break;
            }
          }),
        // A tool's process gets this long to end, before the client is told.
        { grace: 5000 },
      );
    } catch (error) {
      rethrowIfCancelled(error);
      if (!(error instanceof TimeoutError)) console.error(error);
      send({ type: error instanceof TimeoutError ? "deadline" : "error" });
    }
    response.end();
  };
}
