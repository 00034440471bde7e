// The OpenAI, Anthropic and S3 APIs, and a plain one, on loopback. It records what it sees.
//
// A request's name is its prompt, or else the end of its path. A word in the name picks a fault:
//   hang   never answers            stall  stops after three words, and keeps the connection
//   down   always answers 503       flaky  answers 503 twice, and then works
//   wedge  never answers the first time, and then works
import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { outsideTask } from "asyncio-ts";
import { HOST } from "./network.js";

export const ANSWER = "one two three four five six seven eight";
const WORDS = ANSWER.split(/(?= )/);

const event = (type, fields) => `event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`;
const chunk = (content, finish_reason) =>
  `data: ${JSON.stringify({ choices: [{ index: 0, delta: { role: "assistant", content }, finish_reason }] })}\n\n`;

const EVENTS = { "content-type": "text/event-stream" };
const FORMATS = {
  "/chat/completions": {
    headers: EVENTS,
    head: "",
    word: (text) => chunk(text, null),
    tail: `${chunk("", "stop")}data: [DONE]\n\n`,
  },
  "/v1/messages": {
    headers: EVENTS,
    head:
      event("message_start", { message: { role: "assistant", content: [], usage: {} } }) +
      event("content_block_start", { index: 0, content_block: { type: "text", text: "" } }),
    word: (text) => event("content_block_delta", { index: 0, delta: { type: "text_delta", text } }),
    tail:
      event("content_block_stop", { index: 0 }) +
      event("message_delta", { delta: { stop_reason: "end_turn" }, usage: {} }) +
      event("message_stop"),
  },
};
const PLAIN = { headers: { "content-length": ANSWER.length }, head: "", word: String, tail: "" };

function stream(response, { headers, head, word, tail }, seen) {
  response.writeHead(200, headers).write(head);
  const timer = setInterval(() => {
    if (seen.words === 3 && seen.name.includes("stall")) return;
    response.write(word(WORDS[seen.words++]));
    if (seen.words < WORDS.length) return;
    clearInterval(timer);
    response.end(tail);
  }, 4);
  response.once("close", () => clearInterval(timer));
}

/** Runs `use` while the mock serves. */
export async function withMockApi(use) {
  const requests = [];
  const changes = new EventEmitter().setMaxListeners(0);
  const named = (name) => requests.filter((seen) => seen.name === name);

  async function answer(request, response) {
    const { pathname } = new URL(request.url, "http://mock");
    const format = FORMATS[pathname];
    const ended = once(response, "close").then(() =>
      response.writableEnded ? "answered" : "closed",
    );
    const name = format ? (await json(request)).messages[0].content : pathname.split("/").at(-1);
    const seen = { name, words: 0, ended };
    requests.push(seen);
    changes.emit("request");
    if (name.includes("hang") || response.destroyed) return;
    if (name.includes("wedge") && named(name).length === 1) return;
    if (name.includes("down") || (name.includes("flaky") && named(name).length <= 2))
      response.writeHead(503).end();
    else stream(response, format ?? PLAIN, seen);
  }

  // A client may leave before its body has come.
  const server = createServer((...pair) => answer(...pair).catch(() => pair[1].destroy()));
  await outsideTask(() => once(server.listen(0, HOST), "listening"));
  const url = `http://${HOST}:${server.address().port}`;
  try {
    return await use({
      url,
      requests,
      named,
      /** Waits for the first request of this name. */
      async arrival(name) {
        while (named(name).length === 0) await once(changes, "request");
        return named(name)[0];
      },
      /** How each request of this name ended, once all have: "answered", or "closed" by the client. */
      endings: (name) => Promise.all(named(name).map(({ ended }) => ended)),
    });
  } finally {
    server.close().closeAllConnections();
  }
}
