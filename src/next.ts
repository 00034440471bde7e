export { type NextOptions, withAsyncio } from "./tooling/next/config.js";
