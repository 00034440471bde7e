// The host for browsers. `host.ts` says what each export is for.
export { AsyncLocalStorage, AsyncResource } from "./browser/storage.js";
export { endTurn, setImmediate } from "./browser/turns.js";
export * from "./web.js";

export const RUNTIME = "a browser";
export const HAS_ENTER_WITH = true;
export const requests = undefined;
