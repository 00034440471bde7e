// Search as you type, in React. Run it with `npm run search`, and open the address that it prints.
import type { IncomingMessage, ServerResponse } from "node:http";
import { parseArgs } from "node:util";
import { vite as asyncio } from "asyncio-ts/plugin";
import { createServer } from "vite";

const { values } = parseArgs({ options: { port: { type: "string", default: "5173" } } });

const regions = new Intl.DisplayNames("en", { type: "region", fallback: "none" });
const LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ".split("");
const COUNTRIES = [
  ...new Set(LETTERS.flatMap((one) => LETTERS.flatMap((two) => regions.of(one + two) ?? []))),
].sort();

/** The shorter the query, the later its answer, so stale answers would arrive last. */
function search(request: IncomingMessage, response: ServerResponse): void {
  const query = new URL(request.url!, "http://localhost").searchParams.get("q") ?? "";
  console.log(`asked ${query}`);
  const names = COUNTRIES.filter((name) => name.toLowerCase().includes(query.toLowerCase()));
  const answer = setTimeout(
    () => response.end(JSON.stringify(names)),
    query.length < 3 ? 4000 : 200,
  );
  response.on("close", () => {
    clearTimeout(answer);
    console.log(`${response.writableEnded ? "answered" : "cancelled"} ${query}`);
  });
}

const server = await createServer({
  root: import.meta.dirname,
  configFile: false,
  server: { host: "127.0.0.1", port: Number(values.port) },
  plugins: [
    asyncio({ browser: true }),
    { name: "api", configureServer: (own) => void own.middlewares.use("/api/search", search) },
  ],
});
await server.listen();
console.log(`Open ${server.resolvedUrls!.local[0]}`);
