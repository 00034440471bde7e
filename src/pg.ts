import "./loop/services.js";

export { makeCancellable } from "./drivers/pg/index.js";
