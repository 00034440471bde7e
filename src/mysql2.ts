import "./loop/services.js";

export { makeCancellable } from "./drivers/mysql2/index.js";
