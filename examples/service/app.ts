// The routes. serveHttp runs each request as a task.
import express, { type ErrorRequestHandler } from "express";
import OpenAI from "openai";
import type pg from "pg";
import { CancelledError, RateLimiter, retry, timeout, TimeoutError, withSignal } from "asyncio-ts";

export function createApp(pool: pg.Pool, llm: OpenAI) {
  const llmQuota = new RateLimiter({ limit: 50, per: 1000 });

  /** Runs one statement, which has either committed or been undone within about two seconds. */
  const sql = async (text: string, values: unknown[]) =>
    (await timeout(2000, () => pool.query(text, values))).rows;

  async function summarise(content: string, send: (text: string) => void) {
    await llmQuota.acquire();
    await withSignal(async (signal) => {
      const stream = llm.chat.completions.stream(
        { model: "mock", messages: [{ role: "user", content }] },
        { signal },
      );
      await stream.on("content", (text) => send(text)).finalContent();
    });
  }

  const app = express().use(express.json());

  app.post("/notes", async (request, response) => {
    const text: unknown = request.body?.text;
    if (typeof text !== "string" || text.includes("\0"))
      return response.status(400).json({ error: 'Send JSON with a string in "text", free of NUL' });
    const [note] = await sql("INSERT INTO notes (text) VALUES ($1) RETURNING *", [text]);
    // Nothing is awaited between the commit and the answer, so no cancel can come between them.
    return response.status(201).json(note);
  });

  app.get("/notes/:id/summary", async (request, response) => {
    const { id } = request.params;
    const [note] = /^\d{1,9}$/.test(id) ? await sql("SELECT * FROM notes WHERE id = $1", [id]) : [];
    if (!note) return response.status(404).json({ error: `There is no note ${id}` });
    await timeout(15_000, () =>
      retry(() => summarise(note.text, (text) => response.write(text)), {
        attempts: 4,
        delay: 50,
        // Words that have been sent cannot be taken back.
        retryIf: (error) => !response.headersSent && isPassing(error),
      }),
    );
    return response.end();
  });

  return app.use(answerFailure);
}

const isPassing = (error: unknown) =>
  error instanceof OpenAI.InternalServerError ||
  error instanceof OpenAI.RateLimitError ||
  error instanceof OpenAI.APIConnectionError;

const answerFailure: ErrorRequestHandler = (error, _request, response, next) => {
  if (response.headersSent && !(error instanceof CancelledError)) console.error(error);
  // Breaking the connection tells the client that a stream is not whole.
  if (response.headersSent) response.destroy().end();
  else if (error instanceof CancelledError) response.sendStatus(503);
  else if (error instanceof TimeoutError) response.status(504).json({ error: error.message });
  else if (error instanceof OpenAI.APIError) response.status(502).json({ error: error.message });
  else next(error);
};
