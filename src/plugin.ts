export { esbuild, type PluginOptions, rollup, vite } from "./tooling/loader/bundlers.js";
