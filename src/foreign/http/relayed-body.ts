import { noop } from "../../core/support/host.js";

export interface BodyWatcher {
  /** Calls `read` in the context that the source's code should have. */
  run<T>(read: () => T): T;
  wrote(): void;
  ended(): void;
  failed(error: unknown): void;
  /** The reader of the relayed stream has cancelled it. */
  abandoned(): void;
}

/** Enough reads to find the end of a body that came whole, even if nobody ever reads it. */
const READ_AHEAD = 2;

/** Passes a response's body on, at its reader's pace, and tells what becomes of it. */
export class RelayedBody {
  readonly stream: ReadableStream<Uint8Array>;
  /** The source has given some bytes. */
  begun = false;
  /** The source has ended, failed or been stopped. */
  over = false;
  /** The source has been asked for a chunk, and has not given it yet. */
  awaited = false;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  /** Until the reader cancels. */
  #output: ReadableStreamDefaultController<Uint8Array> | undefined;
  #onRoom: () => void = noop;

  constructor(source: ReadableStream<Uint8Array>, watcher: BodyWatcher) {
    this.#reader = source.getReader();
    this.stream = new ReadableStream<Uint8Array>(
      {
        start: (controller) => void (this.#output = controller),
        pull: () => this.#onRoom(),
        cancel: () => {
          this.#output = undefined;
          watcher.abandoned();
        },
      },
      { highWaterMark: READ_AHEAD },
    );
    this.#pump(watcher).catch((error: unknown) => {
      if (this.over) return;
      this.over = true;
      this.#output?.error(error);
      watcher.failed(error);
    });
  }

  async #pump(watcher: BodyWatcher): Promise<void> {
    for (let reads = 0; !this.over; reads++) {
      if (reads >= READ_AHEAD && (this.#output?.desiredSize ?? 0) <= 0) {
        await new Promise<void>((resolve) => (this.#onRoom = resolve));
      }
      this.awaited = true;
      const { done, value } = await watcher.run(() => this.#reader.read());
      this.awaited = false;
      if (this.over) return;
      if (done) {
        this.over = true;
        this.#output?.close();
        return watcher.ended();
      }
      this.#output?.enqueue(value);
      this.begun ||= value.length !== 0;
      watcher.wrote();
    }
  }

  /** Cancels the source. A reader that is still there gets an error, and not a body that looks whole. */
  stop(reason: unknown): Promise<void> {
    this.over = true;
    this.#output?.error(reason);
    return this.#reader.cancel(reason);
  }
}
