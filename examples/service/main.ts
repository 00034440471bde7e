// A notes service: it stores notes in Postgres, and streams an LLM's summary of each.
//
//   npm run service
//   curl localhost:8080/notes --json '{"text": "Buy milk and bread before the shop shuts"}'
//   curl --no-buffer localhost:8080/notes/1/summary
//
// PORT and DATABASE_URL are optional. Ctrl-C lets the requests in flight finish, and so does a
// SIGTERM to this process. npm does not pass one on, so deploy without it.
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import OpenAI from "openai";
import pg from "pg";
import { outsideTask, run, serveHttp } from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/pg";
import { createApp } from "./app.ts";
import { startLlmMock } from "./llm-mock.ts";
import { startPostgres } from "./postgres.ts";

makeCancellable(pg);

await run(async () => {
  const given = process.env.DATABASE_URL;
  await using postgres = given ? undefined : await startPostgres();
  // It stands for another machine, which our shutdown must not cancel.
  await using mock = await outsideTask(startLlmMock);

  // The app does the retrying, so that every attempt counts against its rate limit.
  const llm = new OpenAI({ baseURL: mock.url, apiKey: "none", maxRetries: 0 });
  const pool = new pg.Pool({ connectionString: given || postgres?.url });
  pool.on("error", (error) => console.error(`An idle connection failed: ${error.message}`));
  try {
    await pool.query("CREATE TABLE IF NOT EXISTS notes (id serial PRIMARY KEY, text text)");
    const server = createServer(createApp(pool, llm));
    server.listen(Number(process.env.PORT ?? 8080), "127.0.0.1", () =>
      console.log(`Listening on port ${(server.address() as AddressInfo).port}`),
    );
    // Longer than any request's deadline, so a shutdown cuts none of them short.
    await serveHttp(server, { shutdownTimeout: 20_000 });
  } finally {
    await pool.end();
    console.log("Stopped");
  }
});
