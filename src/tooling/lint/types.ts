// The published types. They import nothing, so that they work where ESLint is not installed.

type RecommendedRuleName =
  | "no-busy-loop"
  | "no-floating-wait"
  | "no-global-fetch"
  | "no-promise-combinator"
  | "no-started-work"
  | "no-swallowed-cancel"
  | "require-discard";

export type LintRuleName =
  | RecommendedRuleName
  | "no-shared-cancel"
  | "require-grace"
  | "require-try";

export interface LintRule {
  create(context: unknown): Record<string, never>;
}

/** The default export: a plugin for ESLint's flat config, and for oxlint's `jsPlugins`. */
export interface LintPlugin {
  meta: { name: string };
  rules: Record<LintRuleName, LintRule>;
  configs: {
    recommended: {
      name: string;
      plugins: Record<string, { rules: Record<LintRuleName, LintRule> }>;
      rules: Record<`asyncio-ts/${RecommendedRuleName}`, "error">;
    };
    /** In place of `recommended`, for code that runs under the loader. */
    loader: {
      name: string;
      plugins: Record<string, { rules: Record<LintRuleName, LintRule> }>;
      rules: Record<`asyncio-ts/${LintRuleName}`, "error" | "warn" | "off">;
    };
  };
}
