import { badArgument, checkFunction, isThenable } from "../core/support/arguments.js";
import { spawn, type Task } from "../core/futures/task.js";
import type { Protocol, Transport } from "../transports/transport.js";
import { StreamReader } from "./reader.js";
import { StreamWriter } from "./writer.js";
import type { ReadonlyFuture } from "../core/futures/future.js";

/** Serves one connection, as a task. If it is async, the connection is flushed and closed when it ends. */
export type ConnectionHandler = (reader: StreamReader, writer: StreamWriter) => unknown;

/** Closes a connection when its handler ends. It is all that an idle connection keeps of the start. */
class Closer {
  readonly #transport: Transport;
  /** A plain callback leaves the connection to whatever it started. */
  keepOpen = false;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  futureDone(task: ReadonlyFuture<unknown>): void {
    const transport = this.#transport;
    if (this.keepOpen) return;
    transport.close();
    if (task.state !== "failed") return;
    const failure = {
      message: `The handler of ${transport.describe()} failed`,
      exception: task.exception(),
      task,
      transport,
      protocol: transport.getProtocol(),
    };
    // The exception handler is user code, so it gets a turn of its own.
    transport.core.afterTurn({ run: () => (transport.core.reports.failure(failure), true) });
  }
}

/** Runs a connection's handler as a task, and closes the connection when that ends. */
export function runHandler(
  transport: Transport,
  handler: ConnectionHandler,
  reader: StreamReader,
): Task {
  const closer = new Closer(transport);
  const writer = new StreamWriter(transport, reader);
  const task = spawn(transport.core, () => {
    const result = handler(reader, writer);
    closer.keepOpen = !isThenable(result);
    return result;
  });
  task.watch(closer);
  return task;
}

/** Joins a transport to a StreamReader. With a handler, it also serves the connection. */
export class StreamReaderProtocol implements Protocol {
  readonly #reader: StreamReader;
  readonly #handler: ConnectionHandler | undefined;

  constructor(reader: StreamReader, handler?: ConnectionHandler) {
    if (!(reader instanceof StreamReader))
      throw badArgument("new StreamReaderProtocol(): reader", "a StreamReader", reader);
    if (handler !== undefined) checkFunction("new StreamReaderProtocol(): handler", handler);
    this.#reader = reader;
    this.#handler = handler;
  }

  connectionMade(transport: Transport): void {
    const reader = this.#reader;
    const handler = this.#handler;
    reader.inbox.transport = transport;
    if (handler !== undefined) runHandler(transport, handler, reader);
  }

  dataReceived(data: Buffer): void {
    this.#reader.inbox.feed(data);
  }

  /** Makes the writer's `drain` wait until `resumeWriting`. The transport calls both as its buffer fills and empties. */
  pauseWriting(): void {
    const { transport } = this.#reader.inbox;
    // A full buffer holds drains by itself.
    if (transport?.writingPaused === false) transport.holdDrains(true);
  }

  resumeWriting(): void {
    this.#reader.inbox.transport?.holdDrains(false);
  }

  /** Keeps the connection open for writing. */
  eofReceived(): boolean {
    return this.#reader.inbox.eofReceived();
  }

  connectionLost(error: Error | undefined): void {
    this.#reader.inbox.connectionLost(error);
  }
}
