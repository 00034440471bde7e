import "../../loop/event-loop.js";

export { BullMQExecutor } from "./executor.js";
export type { RedisOptions } from "./redis.js";
export { type ServeOptions, serveJobs } from "./serve.js";
