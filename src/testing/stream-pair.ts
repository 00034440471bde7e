import { checkDuration, checkInteger, checkOptions } from "../core/support/arguments.js";
import { currentLoop } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { noop } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Timer } from "../core/scheduling/timers.js";
import { limitOf, type ReaderOptions, StreamReader } from "../streams/reader.js";
import { Stream, StreamMode } from "../streams/stream.js";
import { type Data, systemError } from "../transports/bytes.js";
import { Transport } from "../transports/transport.js";
import { loopRandoms, type Random, seededRandom } from "../core/scheduling/random.js";

export interface StreamPairOptions extends ReaderOptions {
  /** How long data takes to arrive, in milliseconds. The default is 0. */
  latency?: number | undefined;
  /** Whether writes are split and joined at random, as a network may. The default is true. */
  chunking?: boolean | undefined;
  /** The seed for that. The default is the schedule's under `explore`, and otherwise 1. */
  seed?: number | undefined;
}

interface InFlight {
  readonly due: number;
  /** `null` is the end of the stream. */
  bytes: Buffer | null;
}

/** One end of a connection in memory. Bytes count as unsent until the other end has taken them. */
class MemoryTransport extends Transport {
  peer!: MemoryTransport;
  readonly #inFlight = new Deque<InFlight>();
  readonly #latency: number;
  readonly #random: Random | undefined;
  #unsent = 0;
  #endSent = false;
  #delivery: Timer | undefined;

  constructor(loop: Loop, latency: number, random: Random | undefined) {
    super(loop);
    this.#latency = latency;
    this.#random = random;
  }

  override get real(): boolean {
    return false;
  }

  getWriteBufferSize(): number {
    return this.#unsent;
  }

  send(data: Data): void {
    const bytes = Buffer.from(data);
    this.#unsent += bytes.length;
    this.#dispatch(bytes);
    this.bufferChanged();
  }

  sendEof(): void {
    if (!this.#endSent) this.#dispatch(null);
    this.#endSent = true;
  }

  #dispatch(bytes: Buffer | null): void {
    this.#inFlight.push({ due: this.core.clock.now() + this.#latency, bytes });
    this.#plan();
  }

  /** One chunk goes in each turn, so that the reader sees each by itself. */
  #plan(): void {
    if (this.#delivery !== undefined || this.#inFlight.size === 0) return;
    const { due } = this.#inFlight.at(0);
    this.#delivery = new Timer(due, () => this.#deliver(), undefined);
    if (due > this.core.clock.now()) this.core.addTimer(this.#delivery);
    else this.core.schedule({ run: () => this.#delivery?.run() ?? false });
  }

  #deliver(): boolean {
    const { peer } = this;
    this.#delivery = undefined;
    if (!peer.reading && !peer.closing) return false;
    if (this.#inFlight.at(0).bytes === null) {
      this.#inFlight.shift();
      peer.receivedEof();
      if (this.closing) this.lost();
    } else if (peer.state === "closed") {
      this.fail(systemError("EPIPE", "The other end of the pair is closed."));
    } else {
      const chunk = this.#nextChunk();
      this.#unsent -= chunk.length;
      peer.received(chunk);
      this.bufferChanged();
      this.#plan();
    }
    return true;
  }

  /** A byte, a few, a write, or all that has arrived. */
  #nextChunk(): Buffer {
    const random = this.#random;
    const whole = this.#inFlight.at(0).bytes!.length;
    let room =
      random === undefined
        ? whole
        : [1, 1 + random(16), 1 + random(whole), whole, Infinity][random(5)]!;
    room = Math.min(room, 65_536);
    const pieces: Buffer[] = [];
    while (room > 0 && this.#inFlight.size > 0) {
      const next = this.#inFlight.at(0);
      if (next.bytes === null || next.due > this.core.clock.now()) break;
      const piece = next.bytes.subarray(0, room);
      pieces.push(piece);
      room -= piece.length;
      next.bytes = next.bytes.subarray(piece.length);
      if (next.bytes.length === 0) this.#inFlight.shift();
    }
    return Buffer.concat(pieces);
  }

  setReading(on: boolean): void {
    if (on) this.peer.#plan();
  }

  finish(): void {
    this.peer.#plan();
    if (this.#endSent && this.#inFlight.size === 0)
      this.core.schedule({ run: () => (this.lost(), true) });
    else this.sendEof();
  }

  destroy(): void {
    if (this.#delivery !== undefined) this.core.cancelTimer(this.#delivery);
    while (this.#inFlight.size > 0) this.#inFlight.shift();
    const reset = (): boolean => {
      this.lost();
      if (!this.peer.closing)
        this.peer.fail(systemError("ECONNRESET", "The other end of the pair was aborted."));
      this.peer.#plan();
      return true;
    };
    this.core.schedule({ run: reset });
  }

  extraInfo = noop;

  describe(): string {
    return "an end of a streamPair";
  }
}

/**
 * Gives two Streams that are connected in memory, with backpressure. Each has a `reader` and a
 * `writer` too, for code that takes those.
 *
 * @example
 * const [client, server] = streamPair({ latency: 20 });
 * createTask(() => handler(server.reader, server.writer));
 */
export function streamPair(options: StreamPairOptions = {}): [Stream, Stream] {
  checkOptions("streamPair()", options, ["latency", "chunking", "seed", "limit"]);
  const { latency = 0, chunking = true, seed } = options;
  checkDuration("streamPair(): latency", latency);
  if (seed !== undefined) checkInteger("streamPair(): seed", seed, 0, 2 ** 32 - 1);
  const limit = limitOf("streamPair()", options);
  const loop = currentLoop();
  const random =
    (seed === undefined ? loopRandoms.get(loop) : undefined) ?? seededRandom(seed ?? 1);
  const open = (): MemoryTransport =>
    new MemoryTransport(loop, latency, chunking ? random : undefined);
  const [left, right] = [open(), open()];
  [left.peer, right.peer] = [right, left];
  const wrap = (end: MemoryTransport): Stream => {
    const reader = new StreamReader({ limit }).readFrom(end);
    // Data comes within a turn of the loop, and not from one of Node's events.
    end.sink = { push: (chunk) => reader.inbox.feed(chunk) };
    return new Stream(end, reader, StreamMode.READWRITE);
  };
  return [wrap(left), wrap(right)];
}
