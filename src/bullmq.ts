import "./loop/services.js";

export { BullMQExecutor } from "./executors/bullmq/executor.js";
export type { RedisOptions } from "./executors/bullmq/redis.js";
export { type ServeOptions, serveJobs } from "./executors/bullmq/serve.js";
