import "../../loop/event-loop.js";

export type { ExposedHandle } from "../expose.js";
export { transfer } from "../job.js";
export { callSoonThreadsafe, runCoroutineThreadsafe, type ThreadsafeFuture } from "./calls.js";
export { checkCancelled } from "./current-job.js";
