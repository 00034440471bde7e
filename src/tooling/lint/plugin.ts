import type { Rule } from "eslint";
import { noBusyLoop } from "./rules/no-busy-loop.js";
import { noFloatingWait } from "./rules/no-floating-wait.js";
import { noGlobalFetch } from "./rules/no-global-fetch.js";
import { noPromiseCombinator } from "./rules/no-promise-combinator.js";
import { noStartedWork } from "./rules/no-started-work.js";
import { noSwallowedCancel } from "./rules/no-swallowed-cancel.js";
import { requireDiscard } from "./rules/require-discard.js";
import type { LintPlugin, LintRuleName } from "./types.js";

type Recommended = LintPlugin["configs"]["recommended"];

const rules: Record<LintRuleName, Rule.RuleModule> = {
  "no-busy-loop": noBusyLoop,
  "no-floating-wait": noFloatingWait,
  "no-global-fetch": noGlobalFetch,
  "no-promise-combinator": noPromiseCombinator,
  "no-started-work": noStartedWork,
  "no-swallowed-cancel": noSwallowedCancel,
  "require-discard": requireDiscard,
};

const recommended: Recommended = {
  name: "asyncio-ts/recommended",
  plugins: {},
  rules: Object.fromEntries(
    Object.keys(rules).map((name) => [`asyncio-ts/${name}`, "error"]),
  ) as Recommended["rules"],
};

export const plugin: LintPlugin = {
  meta: { name: "asyncio-ts" },
  rules: rules as LintPlugin["rules"],
  configs: { recommended },
};

// ESLint refuses two different objects under one name, so this must be the plugin itself.
recommended.plugins["asyncio-ts"] = plugin;
