// Writes that are being joined wait in shared memory. If the main thread then goes into a long
// synchronous stretch, a small thread of ours sends them, so joining never holds bytes back for long.
import { node } from "../../core/support/builtins.js";
import { FIELD, LOOK_INTERVAL, startJoinThread } from "./join-thread.js";

/** The most bytes that are joined. It is below the default limit of a write buffer. */
export const CAPACITY = 32 * 1024;

/** Where a transport's bytes go. */
export interface Outlet {
  readonly fd: number;
  readonly inode: number;
}

/** For bytes that could not go out during a synchronous stretch in any case. */
export const NO_DESCRIPTOR = -1;

export function outletAt(fd: number): Outlet {
  return { fd, inode: fd === NO_DESCRIPTOR ? 0 : node.fs.fstatSync(fd).ino | 0 };
}

/** One batch of bytes at a time, for one outlet. */
export class JoinBuffer {
  readonly #state = new Int32Array(new SharedArrayBuffer(4 * Object.keys(FIELD).length));
  readonly #bytes = Buffer.from(new SharedArrayBuffer(CAPACITY));
  #length = 0;
  #online = false;

  constructor() {
    startJoinThread(this.#state, this.#bytes, () => {
      this.#state[FIELD.online] = 0;
      this.#online = false;
    });
  }

  get online(): boolean {
    return (this.#online ||= Atomics.load(this.#state, FIELD.online) === 1);
  }

  begin({ fd, inode }: Outlet): void {
    this.#state[FIELD.fd] = fd;
    this.#state[FIELD.inode] = inode;
  }

  /** Returns false if there may not be room. */
  add(data: string | Uint8Array): boolean {
    const at = this.#length;
    if (typeof data === "string") {
      if (at + 3 * data.length > CAPACITY) return false;
      this.#length += this.#bytes.write(data, at);
    } else {
      if (at + data.length > CAPACITY) return false;
      this.#bytes.set(data, at);
      this.#length += data.length;
    }
    const state = this.#state;
    Atomics.store(state, FIELD.length, this.#length);
    if (at === 0 && Atomics.exchange(state, FIELD.asleep, 0) === 1)
      Atomics.notify(state, FIELD.asleep);
    return true;
  }

  /** Ends the batch, and gives a copy of what the thread has not sent. */
  takeBack(): Buffer {
    const state = this.#state;
    while (Atomics.compareExchange(state, FIELD.lock, 0, 1) !== 0)
      Atomics.wait(state, FIELD.lock, 1, LOOK_INTERVAL);
    const unsent = Buffer.allocUnsafe(this.#length - state[FIELD.sent]!);
    this.#bytes.copy(unsent, 0, state[FIELD.sent], this.#length);
    this.#length = state[FIELD.length] = state[FIELD.sent] = 0;
    state[FIELD.batch]!++;
    Atomics.store(state, FIELD.lock, 0);
    return unsent;
  }
}
