// A stand-in for a model with OpenAI's API. It asks for both tools at once, and then answers.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import express from "express";

/** With `stalls`, it falls silent after its first words, and keeps the connection open. */
export async function startModelMock({ stalls = false } = {}) {
  let replying = 0;
  const app = express().use(express.json());
  app.post("/chat/completions", (request, response) => {
    replying++;
    response.on("close", () => replying--);
    const { messages } = request.body as { messages: { role: string }[] };
    const send = (delta: object, finish_reason: string | null = null) =>
      response.write(
        `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }] })}\n\n`,
      );
    response.writeHead(200, { "content-type": "text/event-stream" });
    if (stalls) return void send({ content: "Let me think" });
    const results = messages.filter(({ role }) => role === "tool").length;
    if (results > 0) {
      for (const content of `Yes, say ${results} tools.`.split(/(?= )/)) send({ content });
    } else {
      for (const [index, name] of ["runChecks", "searchDocs"].entries()) {
        const call = { name, arguments: JSON.stringify({ topic: "the release" }) };
        send({ tool_calls: [{ index, id: `call-${index}`, type: "function", function: call }] });
      }
    }
    send({}, results > 0 ? "stop" : "tool_calls");
    response.end("data: [DONE]\n\n");
  });
  const server = createServer(app);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** How many replies are under way. */
    replying: () => replying,
    [Symbol.asyncDispose]: async () => server.close().closeAllConnections(),
  };
}
