import "./loop/services.js";

export { loaderChecks } from "./tooling/checks/index.js";
