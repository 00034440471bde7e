// A connection to Node's inspector.
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { json } from "node:stream/consumers";
import WebSocket from "ws";
import type { Listener } from "./sockets.js";

interface Message {
  id?: number;
  method?: string;
  params?: { sessionId: string; message: string; workerInfo: { workerId: string } };
  result?: { result?: { value?: unknown } };
}

/** How long the inspector's own thread may take to answer, in milliseconds. */
const PATIENCE = 5000;

export class Session {
  /** The worker threads, by their session's id, once `findWorkers` has been called. */
  readonly workers = new Map<string, string>();
  readonly closed: Promise<unknown>;
  readonly #socket: WebSocket;
  readonly #waiting = new Map<number, (reply: Message) => void>();
  #ids = 0;

  private constructor(socket: WebSocket) {
    this.#socket = socket;
    this.closed = new Promise((resolve) => socket.on("error", resolve).on("close", resolve));
    socket.on("message", (data: Buffer) => this.#receive(JSON.parse(data.toString()) as Message));
  }

  /** Rejects if what listens there is no inspector. */
  static async open({ host, port }: Listener): Promise<Session> {
    const signal = AbortSignal.timeout(PATIENCE);
    const request = get(`http://${host}:${port}/json/list`, { agent: false, signal });
    const [response] = (await once(request, "response")) as [IncomingMessage];
    const [target] = (await json(response)) as { id: string; type: string }[];
    if (target?.type !== "node") throw new Error("It is no inspector.");
    const socket = new WebSocket(`ws://${host}:${port}/${encodeURIComponent(target.id)}`, {
      maxPayload: 0,
      perMessageDeflate: false,
      handshakeTimeout: 0,
    });
    await once(socket, "open");
    return new Session(socket);
  }

  #receive({ id, method, params, result }: Message): void {
    if (id !== undefined) this.#waiting.get(id)?.({ ...(result && { result }) });
    if (method === "NodeWorker.attachedToWorker")
      this.workers.set(params!.sessionId, params!.workerInfo.workerId);
    if (method === "NodeWorker.receivedMessageFromWorker")
      this.#receive(JSON.parse(params!.message) as Message);
  }

  #call(method: string, params: object, sessionId?: string): Promise<Message> {
    const id = ++this.#ids;
    const message = JSON.stringify({ id, method, params });
    if (sessionId === undefined) this.#socket.send(message);
    else void this.#call("NodeWorker.sendMessageToWorker", { sessionId, message });
    return new Promise((resolve) => {
      this.#waiting.set(id, resolve);
      void this.closed.then(() => resolve({}));
    });
  }

  /** Gives the value of `code` in the main thread or a worker, or `undefined` if that fails. */
  async evaluate(code: string, worker?: string): Promise<unknown> {
    const expression = `${code}\n//# sourceURL=asyncio-ts-question`;
    const options = { expression, returnByValue: true, silent: true, disableBreaks: true };
    return (await this.#call("Runtime.evaluate", options, worker)).result?.result?.value;
  }

  async findWorkers(): Promise<void> {
    await this.#call("NodeWorker.enable", { waitForDebuggerOnStart: false });
  }

  disconnect(): void {
    this.#socket.terminate();
  }
}
