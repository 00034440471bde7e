import { Queue } from "asyncio-ts";

export const jobs = (globalThis.jobs ??= new Queue());
