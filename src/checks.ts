import "./loop/event-loop.js";

export { loaderChecks } from "./tooling/checks/index.js";
