// A pipelining Redis client. Run by itself, it pings a server. Usage: redis-client.ts [port]
import { connect, createTask, Future, gather, run, type Stream, type Task } from "asyncio-ts";

type Reply = string | number | null | Error | Reply[];

export class Redis {
  readonly #stream: Stream;
  readonly #waiting: Future<Reply>[] = [];
  readonly #receiver: Task<void>;

  constructor(stream: Stream) {
    this.#stream = stream;
    this.#receiver = createTask(() => this.#receive(), { name: "redis replies" });
  }

  /** Sends a command now. If the caller is cancelled, its reply is still read, and dropped. */
  call(...words: string[]): Future<Reply> {
    if (this.#receiver.done) throw new Error("The connection to Redis is closed.");
    this.#stream.write(
      `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join("")}`,
    );
    const reply = new Future<Reply>();
    this.#waiting.push(reply);
    return reply;
  }

  async close() {
    try {
      await this.#receiver.cancelAndWait();
    } finally {
      await this.#stream.close();
    }
  }

  async #receive() {
    try {
      for (;;) {
        const reply = await this.#readReply();
        const caller = this.#waiting.shift();
        if (caller === undefined || caller.done) continue;
        if (reply instanceof Error) caller.setException(reply);
        else caller.setResult(reply);
      }
    } catch (error) {
      for (const caller of this.#waiting) if (!caller.done) caller.setException(error);
      throw error;
    }
  }

  async #readReply(): Promise<Reply> {
    const line = String(await this.#stream.readUntil("\r\n"));
    const [type, text] = [line[0], line.slice(1, -2)];
    if (type === "+") return text;
    if (type === "-") return new Error(text);
    const number = Number(text);
    if (type === ":") return number;
    if (number < 0) return null;
    if (type === "$")
      return (await this.#stream.readExactly(number + 2)).toString("utf8", 0, number);
    const items: Reply[] = [];
    while (items.length < number) items.push(await this.#readReply());
    return items;
  }
}

if (process.argv[1] === import.meta.filename) {
  await run(async () => {
    const redis = new Redis(await connect("127.0.0.1", Number(process.argv[2] ?? 6379)));
    console.log(await gather([redis.call("PING"), redis.call("ECHO", "pipelined")]));
    await redis.close();
  });
}
