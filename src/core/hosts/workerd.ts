// The host for Cloudflare's workerd. `host.ts` says what each export is for.
import { AsyncLocalStorage } from "node:async_hooks";
import { waitUntil } from "cloudflare:workers";
import type { Guest, Requests } from "./host.js";
import { setTimeout } from "./web.js";

export { AsyncLocalStorage, AsyncResource } from "node:async_hooks";
export * from "./web.js";

export const RUNTIME = "workerd";
export const HAS_ENTER_WITH = false;

/** How often a resting loop looks whether anything still waits on it, in milliseconds. */
const HOLD = 1000;

// Without these, one request would take another's loop for its own, and both would hang.
for (const flag of [
  "bind_asynclocalstorage_snapshot_to_request",
  "handle_cross_request_promise_resolution",
]) {
  const { Cloudflare } = globalThis as {
    Cloudflare?: { compatibilityFlags: Record<string, boolean> };
  };
  if (Cloudflare?.compatibilityFlags[flag] === false) {
    throw new Error(
      `asyncio-ts needs the compatibility flag ${flag}. Set compatibility_date to 2025-06-16 or later.`,
    );
  }
}

function nothing(): void {}

/** Ties one loop to the request that made it, whose timers and I/O no other request may use. */
class Tie {
  readonly guest: Guest;
  /** Whether the loop serves the request's code that is in no task. */
  isDefault = false;
  readonly #pump: () => void;
  /** workerd has no name for a request, but it refuses to run a snapshot in any other. */
  readonly #snapshot = AsyncLocalStorage.snapshot();
  #ring: () => void = nothing;
  #holding = false;

  constructor(guest: Guest, pump: () => void) {
    this.guest = guest;
    this.#pump = pump;
    this.#listen();
  }

  get inOwnRequest(): boolean {
    try {
      this.#snapshot(nothing);
      return true;
    } catch {
      return false;
    }
  }

  /** Of workerd's ways to call back later, only a timer waits for all the microtasks. */
  endTurn(): void {
    if (this.inOwnRequest) setTimeout(this.#turn, 0);
    else this.#ring();
  }

  /**
   * Keeps the request going while anything waits on its loop. With no timer, workerd would fail it
   * as hung, though another request may be about to wake it. With no `waitUntil`, it would drop it
   * when the client leaves, and a shared lock that it has, or is next to get, would never be released.
   */
  hold(): void {
    if (this.#holding) return;
    let resolve = nothing;
    const look = (): void => {
      this.#holding = this.guest.occupied;
      if (this.#holding) setTimeout(look, HOLD);
      else resolve();
    };
    setTimeout(look, HOLD);
    waitUntil(new Promise<void>((given) => (resolve = given)));
    this.#holding = true;
  }

  /** Whichever request resolves a promise, its callbacks run in the one that made it. */
  #listen(): void {
    void new Promise<void>((resolve) => (this.#ring = resolve)).then(() => {
      this.#listen();
      setTimeout(this.#turn, 0);
    });
  }

  readonly #turn = (): void => {
    use(this);
    this.#pump();
  };
}

/** By loop, and by the loop's pump. */
const ties = new WeakMap<object, Tie>();
/** The default loop that was used last. To ask every other too would cost an exception for each. */
let latest: Tie | undefined;

function use(tie: Tie): void {
  tie.hold();
  if (tie.isDefault) latest = tie;
}

export const requests: Requests = {
  admit(guest, pump) {
    const tie = new Tie(guest, pump);
    ties.set(guest, tie).set(pump, tie);
  },
  recall() {
    if (latest?.inOwnRequest !== true) return undefined;
    latest.hold();
    return latest.guest;
  },
  remember(guest) {
    const tie = ties.get(guest)!;
    tie.isDefault = true;
    use(tie);
  },
};

export function endTurn(pump: () => void): void {
  ties.get(pump)!.endTurn();
}

export function setImmediate(callback: () => void): void {
  setTimeout(callback, 0);
}
