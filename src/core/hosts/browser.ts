// The host for browsers. `host.ts` says what each export is for.
import { setTimeout } from "./web.js";

export * from "./web.js";

export const RUNTIME = "a browser";
export const HAS_ENTER_WITH = true;
export const requests = undefined;

/** With no context, nothing would be cancelled and nothing would say so. */
function refuse(): never {
  throw new Error(
    "In a browser, asyncio-ts needs its bundler plugin, which carries the current task across await.\n" +
      'In vite.config.ts: import { vite as asyncio } from "asyncio-ts/plugin", and add asyncio() to plugins.',
  );
}

export class AsyncLocalStorage {
  readonly getStore = refuse;
  readonly run = refuse;
  readonly enterWith = refuse;
}

export class AsyncResource {
  static readonly bind = refuse;
  readonly runInAsyncScope = refuse;
}

export function setImmediate(callback: () => void): void {
  setTimeout(callback, 0);
}

export { setImmediate as endTurn };
