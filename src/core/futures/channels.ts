import { channel } from "node:diagnostics_channel";

/** Each message is `{ task }`. */
export const taskCreated = channel("asyncio-ts:task:create");
export const taskCancelled = channel("asyncio-ts:task:cancel");
export const taskEnded = channel("asyncio-ts:task:end");
