import { createRedisBackend, Queue } from "bullmq";
import { noop } from "../../core/support/host.js";
import { KEEP_SECONDS, type Request } from "./format.js";
import type { QueuedJob } from "./queued-job.js";
import type { Clients } from "./redis.js";
import { PART, type Store } from "./store.js";

const KEEP = { age: KEEP_SECONDS };
const MOST_AT_ONCE = 500;

/**
 * Adds jobs in order, on a connection of its own. A slow upload thus holds up no cancel or result, and
 * whether Redis is alive shows on the other connection. A large job goes alone, so that it fails alone.
 */
export class Uploader {
  readonly ready: Promise<unknown>;
  /** The connection is lost, and has not come back yet. */
  down = false;
  readonly #queueName: string;
  readonly #clients: Clients;
  readonly #store: Store;
  readonly #sent: (job: QueuedJob, error?: unknown) => void;
  readonly #line = new Map<QueuedJob, Request>();
  #queue: Queue;
  #busy = false;
  #onHangUp: () => void = noop;

  constructor(
    queueName: string,
    clients: Clients,
    store: Store,
    sent: (job: QueuedJob, error?: unknown) => void,
  ) {
    this.#queueName = queueName;
    this.#clients = clients;
    this.#store = store;
    this.#sent = sent;
    this.#queue = this.#connect();
    this.ready = this.#queue.waitUntilReady();
  }

  #connect(): Queue {
    // A "blocking" backend has its own connection even if the user gave a client.
    const queue = new Queue(this.#queueName, this.#clients.settings, (name, options) =>
      createRedisBackend(name, options, { blocking: true }),
    );
    queue
      .getBackend()
      .connection.on("ready", () => (this.down = false))
      .on("close", () => {
        if (this.down || queue !== this.#queue) return;
        this.down = true;
        this.#onHangUp();
      });
    return this.#clients.add(queue);
  }

  add(job: QueuedJob, data: Request): void {
    this.#line.set(job, data);
    if (!this.#busy) void this.#drain();
  }

  /** Whether the job was still here, and so will never be sent. */
  withdraw(job: QueuedJob): boolean {
    return this.#line.delete(job);
  }

  async #drain(): Promise<void> {
    this.#busy = true;
    await this.ready.catch(noop);
    while (this.#line.size > 0) {
      const sending = [];
      let size = 0;
      for (const [job, data] of this.#line) {
        size += data.payload.length;
        if (sending.length === MOST_AT_ONCE || (sending.length > 0 && size > PART)) break;
        this.#line.delete(job);
        sending.push(
          (size > PART ? this.#sendLarge(job, data) : this.#send(job, data)).then(
            () => this.#sent(job),
            (error: unknown) => this.#sent(job, error),
          ),
        );
      }
      await Promise.all(sending);
    }
    this.#busy = false;
  }

  #send({ name, id }: QueuedJob, data: Request): Promise<unknown> {
    return this.#queue.add(name, data, { jobId: id, removeOnComplete: KEEP, removeOnFail: KEEP });
  }

  /** One hang-up may be chance. The client sends the job again, and a second is taken for a refusal. */
  async #sendLarge(job: QueuedJob, data: Request): Promise<void> {
    await this.#store.checkFits(data);
    let hangUps = 0;
    const sending = new Promise((resolve, reject) => {
      this.#onHangUp = () => {
        if (++hangUps < 2) return;
        const size = data.payload.length;
        reject(
          new Error(
            `it hung up twice on ${size} bytes in base64. Check its client-query-buffer-limit, and any proxy.`,
          ),
        );
      };
      this.#send(job, data).then(resolve, reject);
    });
    try {
      await sending;
    } catch (error) {
      // The client would send it again, and Redis counts the connection's grown buffer against maxmemory.
      if (!this.#clients.closed) {
        this.#clients.drop(this.#queue);
        this.#queue = this.#connect();
      }
      throw error;
    } finally {
      this.#onHangUp = noop;
    }
  }
}
