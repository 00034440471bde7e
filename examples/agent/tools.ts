import { fileURLToPath } from "node:url";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { currentSignal, runProcess, uninterruptible } from "asyncio-ts";

const program = (name: string) => fileURLToPath(new URL(name, import.meta.url));

/** How long the stand-in tools pretend to work, in milliseconds. */
const WORK = process.env.TOOL_TIME ?? "1500";

/** A tool that is a subprocess. A cancel ends it. */
export async function runChecks(topic: string): Promise<string> {
  const { stdout } = await runProcess(process.execPath, [program("checks.js"), WORK, topic], {
    check: true,
  });
  return stdout.toString().trim();
}

/** A tool of an MCP server. A cancel tells the server to drop the call, and then ends the server. */
export async function searchDocs(topic: string): Promise<unknown> {
  const client = new Client({ name: "agent", version: "1.0.0" });
  const server = { command: process.execPath, args: [program("mcp-server.js"), WORK] };
  // If `connect` fails, the SDK begins to close by itself, and `close` then returns before the server has ended.
  const ended = new Promise<void>((resolve) => (client.onclose = resolve));
  try {
    await client.connect(new StdioClientTransport(server), { signal: currentSignal() });
    const call = { name: "search", arguments: { topic } };
    return (await client.callTool(call, undefined, { signal: currentSignal() })).content;
  } finally {
    await uninterruptible(() => Promise.all([client.close(), ended]));
  }
}
