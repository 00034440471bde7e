import "../loop/event-loop.js";

export { allTasksBlocked, runVirtual, type VirtualOptions } from "./run-virtual.js";
