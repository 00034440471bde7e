// The OpenAI and Anthropic clients end a stream quietly when it is aborted, and retry by default.
import assert from "node:assert/strict";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import {
  createTask,
  currentSignal,
  fetch,
  throwIfCancelled,
  TimeoutError,
  withSignal,
} from "asyncio-ts";
import { stopsCleanly } from "../support/downloads.js";
import { cancelled, onNode, real, rejects } from "../support/harness.js";
import { withMockApi } from "../support/mock-api.js";
import { timeoutWhen, until } from "../support/moments.js";

const chat = (content) => ({
  model: "mock",
  max_tokens: 99,
  messages: [{ role: "user", content }],
});

const CLIENTS = {
  OpenAI(options) {
    const openai = new OpenAI(options);
    return async (prompt, signal) => {
      const request = { ...chat(prompt), stream: true };
      let text = "";
      for await (const chunk of await openai.chat.completions.create(request, { signal }))
        text += chunk.choices[0].delta.content;
      return text;
    };
  },
  Anthropic(options) {
    const anthropic = new Anthropic(options);
    return async (prompt, signal) => {
      const request = { ...chat(prompt), stream: true };
      let text = "";
      for await (const event of await anthropic.messages.create(request, { signal }))
        if (event.type === "content_block_delta") text += event.delta.text;
      return text;
    };
  },
  "Anthropic's stream helper"(options) {
    const anthropic = new Anthropic(options);
    return (prompt, signal) => anthropic.messages.stream(chat(prompt), { signal }).finalText();
  },
};

/** A stream that was cut off has left the cancel pending. */
function whole(text) {
  throwIfCancelled();
  return text;
}

for (const [title, client] of Object.entries(CLIENTS)) {
  const form = (call, options) => (baseURL) => {
    const ask = client({ baseURL, apiKey: "none", ...options });
    return (prompt) => call((signal) => ask(prompt, signal));
  };
  const withCurrentSignal = (ask) => ask(currentSignal()).then(whole);
  stopsCleanly(
    `${title}, withSignal`,
    form((ask) => withSignal(ask, { discard() {} })),
  );
  stopsCleanly(`${title}, currentSignal`, form(withCurrentSignal));
  stopsCleanly(`${title}, currentSignal and our fetch`, form(withCurrentSignal, { fetch }));

  real(`${title}: half an answer is never the result of a timeout or a task`, onNode, async () => {
    for (const call of [withSignal, (ask) => ask(currentSignal())]) {
      await withMockApi(async (api) => {
        const ask = form(call)(api.url);
        const task = createTask(() => ask("stall a task"));
        const stalled = until(() => api.requests.filter(({ words }) => words === 3).length === 2);
        await rejects(
          timeoutWhen(stalled, () => ask("stall a timeout")),
          TimeoutError,
        );
        task.cancel();
        await cancelled(task);
      });
    }
  });

  real(`${title}: our fetch stops it with no signal`, onNode, () =>
    withMockApi(async (api) => {
      const ask = client({ baseURL: api.url, apiKey: "none", fetch });
      await rejects(
        timeoutWhen(api.arrival("wedge"), () => ask("wedge")),
        TimeoutError,
      );
      assert.deepEqual(await api.endings("wedge"), ["closed"]);
    }),
  );
}
