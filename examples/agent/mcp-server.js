// A stand-in for someone else's MCP server, with one slow tool.
import { setTimeout } from "node:timers/promises";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { z } from "zod";

const server = new McpServer({ name: "docs", version: "1.0.0" });
server.registerTool(
  "search",
  { inputSchema: { topic: z.string() } },
  async ({ topic }, { signal }) => {
    console.error(`The MCP server is searching for ${topic}`);
    await setTimeout(Number(process.argv[2]), undefined, { signal });
    return { content: [{ type: "text", text: `The manual covers ${topic}` }] };
  },
);
await server.connect(new StdioServerTransport());
