import "./loop/services.js";

export type { ExposedHandle } from "./executors/expose.js";
export { transfer } from "./executors/job.js";
export {
  callSoonThreadsafe,
  runCoroutineThreadsafe,
  type ThreadsafeFuture,
} from "./executors/worker/calls.js";
export { checkCancelled } from "./executors/worker/current-job.js";
