import "../loop/services.js";

export { cancelEverywhere, type CancelEverywhereOptions } from "./cancel-everywhere.js";
export { explore, type ExploreOptions } from "./explore.js";
export { allTasksBlocked, runVirtual, type VirtualOptions } from "./run-virtual.js";
export { streamPair, type StreamPairOptions } from "./stream-pair.js";
