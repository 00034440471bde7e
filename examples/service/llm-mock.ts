// A stand-in for OpenAI's API. Its summary is the first eight words, and it is often overloaded.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout } from "node:timers/promises";
import express from "express";

export async function startLlmMock() {
  let requests = 0;
  const refused = new Set<string>();
  const app = express().use(express.json({ limit: "1mb" }));
  app.post("/chat/completions", async (request, response) => {
    // A retry always gets through, so that the service has something to show for it.
    const prompt: string = request.body.messages[0].content;
    if (!refused.delete(prompt) && ++requests % 3 === 0) {
      refused.add(prompt);
      return response.status(503).end();
    }
    const send = (content: string, finish_reason: string | null) => {
      const choice = { index: 0, delta: { role: "assistant", content }, finish_reason };
      response.write(`data: ${JSON.stringify({ choices: [choice] })}\n\n`);
    };
    response.type("text/event-stream");
    for (const word of prompt.split(/(?= )/, 8)) {
      send(word, null);
      await setTimeout(40);
    }
    send("\n", "stop");
    return response.end("data: [DONE]\n\n");
  });
  const server = createServer(app);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    [Symbol.asyncDispose]: async () => server.close().closeAllConnections(),
  };
}
