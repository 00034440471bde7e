import { plugin } from "./tooling/lint/plugin.js";
import type { LintPlugin } from "./tooling/lint/types.js";

export type { LintPlugin } from "./tooling/lint/types.js";
export default plugin as LintPlugin;
