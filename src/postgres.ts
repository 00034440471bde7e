import "./loop/services.js";

export { makeCancellable } from "./drivers/postgres/index.js";
