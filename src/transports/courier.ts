// Writes that are being joined wait in shared memory. If the main thread then goes into a long
// synchronous stretch, a small thread of ours sends them, so joining never holds bytes back for long.
import { node } from "../core/support/builtins.js";
import { noop } from "../core/support/host.js";

/** The most bytes that are joined. It is below the default limit of a write buffer. */
export const CAPACITY = 32 * 1024;

// The shared state, by index.
const LOCK = 0;
const ASLEEP = 1;
const BATCH = 2;
const LENGTH = 3;
const SENT = 4;
const FD = 5;
const INODE = 6;
const ONLINE = 7;
const FIELDS = 8;

/** How often the thread looks, in milliseconds, and after how many quiet looks it sleeps until woken. */
const LOOK = 5;
const QUIET_LOOKS = 200;

// As text, since it must run from a bundle too. The inode shows that the descriptor has not been
// closed and its number reused. A write that fails is left to the main thread, which reports it.
const SOURCE = `
const { fstatSync, writeSync } = require("node:fs");
const { state, bytes } = require("node:worker_threads").workerData;
const { compareExchange, load, notify, store, wait } = Atomics;
store(state, ${ONLINE}, 1);
for (let seen = -1, quiet = 0; ; ) {
  wait(state, ${ASLEEP}, 0, ${LOOK});
  if (load(state, ${BATCH}) !== seen) {
    seen = load(state, ${BATCH});
    quiet = 0;
  } else if (load(state, ${LENGTH}) > 0) {
    if (compareExchange(state, ${LOCK}, 0, 1) !== 0) continue;
    try {
      const [length, sent] = [load(state, ${LENGTH}), state[${SENT}]];
      if (length > sent && state[${FD}] >= 0 && (fstatSync(state[${FD}]).ino | 0) === state[${INODE}])
        state[${SENT}] += writeSync(state[${FD}], bytes, sent, length - sent);
    } catch {}
    store(state, ${LOCK}, 0);
    notify(state, ${LOCK});
  } else if (++quiet > ${QUIET_LOOKS}) {
    store(state, ${ASLEEP}, 1);
    if (load(state, ${LENGTH}) === 0) wait(state, ${ASLEEP}, 1);
    store(state, ${ASLEEP}, (quiet = 0));
  }
}`;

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
export class Courier {
  readonly #state = new Int32Array(new SharedArrayBuffer(4 * FIELDS));
  readonly #bytes = Buffer.from(new SharedArrayBuffer(CAPACITY));
  #length = 0;
  #online = false;

  /** It never comes online where threads are forbidden. */
  constructor() {
    const state = this.#state;
    try {
      // It needs none of the program's flags, preloads or streams.
      const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true };
      new node.workerThreads.Worker(SOURCE, {
        ...options,
        workerData: { state, bytes: this.#bytes },
      })
        .on("error", noop)
        .on("exit", () => (this.#online = Boolean((state[ONLINE] = 0))))
        .unref();
    } catch {
      // Writes then go out one by one.
    }
  }

  get online(): boolean {
    return (this.#online ||= Atomics.load(this.#state, ONLINE) === 1);
  }

  begin({ fd, inode }: Outlet): void {
    this.#state[FD] = fd;
    this.#state[INODE] = inode;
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
    Atomics.store(state, LENGTH, this.#length);
    if (at === 0 && Atomics.exchange(state, ASLEEP, 0) === 1) Atomics.notify(state, ASLEEP);
    return true;
  }

  /** Ends the batch, and gives a copy of what the thread has not sent. */
  takeBack(): Buffer {
    const state = this.#state;
    while (Atomics.compareExchange(state, LOCK, 0, 1) !== 0) Atomics.wait(state, LOCK, 1, LOOK);
    const unsent = Buffer.allocUnsafe(this.#length - state[SENT]!);
    this.#bytes.copy(unsent, 0, state[SENT], this.#length);
    this.#length = state[LENGTH] = state[SENT] = 0;
    state[BATCH]!++;
    Atomics.store(state, LOCK, 0);
    return unsent;
  }
}
