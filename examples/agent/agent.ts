import { type LanguageModel, stepCountIs, streamText, tool } from "ai";
import { z } from "zod";
import { currentSignal, iterate, type Queue, taskGroup } from "asyncio-ts";
import { runChecks, searchDocs } from "./tools.ts";

export type AgentEvent =
  | { type: "text"; text: string }
  | { type: "call"; tool: string }
  | { type: "result"; tool: string; output: unknown }
  | { type: "done" };

/** If cancelled, closes the model's connection, and waits until the tools' processes have ended. */
export async function runAgent(model: LanguageModel, prompt: string, events: Queue<AgentEvent>) {
  // The SDK runs a reply's tools in parallel. As tasks of this group, none can outlive the agent.
  await taskGroup(async (group) => {
    const inputSchema = z.object({ topic: z.string() });
    const { fullStream } = streamText({
      model,
      prompt,
      abortSignal: currentSignal(),
      stopWhen: stepCountIs(5),
      // The loop below gets each error too.
      onError() {},
      tools: {
        runChecks: tool({
          description: "Runs the project's checks on a topic",
          inputSchema,
          execute: async ({ topic }) => group.createTask(() => runChecks(topic)),
        }),
        searchDocs: tool({
          description: "Searches the project's manual",
          inputSchema,
          execute: async ({ topic }) => group.createTask(() => searchDocs(topic)),
        }),
      },
    });
    for await (const part of iterate(fullStream)) {
      if (part.type === "error") throw part.error;
      if (part.type === "text-delta") await events.put({ type: "text", text: part.text });
      if (part.type === "tool-call") await events.put({ type: "call", tool: part.toolName });
      if (part.type === "tool-result")
        await events.put({ type: "result", tool: part.toolName, output: part.output });
    }
  });
  await events.put({ type: "done" });
}
