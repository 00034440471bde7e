import { constants } from "node:buffer";
import { EMPTY } from "../transports/bytes.js";

/**
 * Unread bytes in one piece, `bytes` from `start` on. Bytes are only ever added past the end, so
 * the views that `take` gives out are never overwritten.
 */
export class ByteBuffer {
  bytes: Buffer = EMPTY;
  start = 0;
  /** The allocation that `bytes` is the front of, when it is ours and may have room to spare. */
  #store: Buffer = EMPTY;

  get size(): number {
    return this.bytes.length - this.start;
  }

  /** Keeps `chunk` without a copy when there is nothing to join it to. */
  append(chunk: Buffer): void {
    const size = this.size;
    if (size === 0) return this.#reset(chunk);
    let end = this.bytes.length;
    if (end + chunk.length > this.#store.length) {
      const roomy = Math.min(2 * size + chunk.length, constants.MAX_LENGTH);
      this.#store = Buffer.allocUnsafe(Math.max(roomy, size + chunk.length));
      end = this.bytes.copy(this.#store, 0, this.start);
      this.start = 0;
    }
    this.#store.set(chunk, end);
    this.bytes = this.#store.subarray(0, end + chunk.length);
  }

  prepend(chunk: Buffer): void {
    this.#reset(this.size === 0 ? chunk : Buffer.concat([chunk, this.bytes.subarray(this.start)]));
  }

  take(count: number): Buffer {
    const { bytes, start } = this;
    this.skip(count);
    return count === bytes.length ? bytes : bytes.subarray(start, start + count);
  }

  skip(count: number): void {
    this.start += count;
    if (this.start === this.bytes.length) this.#reset(EMPTY);
  }

  /** The place of `needle` among the unread bytes, looking from `from` on, or -1. */
  indexOf(needle: Buffer | number, from: number): number {
    const index = this.bytes.indexOf(needle, this.start + from);
    return index < 0 ? -1 : index - this.start;
  }

  #reset(bytes: Buffer): void {
    this.bytes = bytes;
    this.start = 0;
    this.#store = EMPTY;
  }
}
