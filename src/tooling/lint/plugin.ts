import type { Rule } from "eslint";
import { noBusyLoop } from "./rules/no-busy-loop.js";
import { noFloatingWait } from "./rules/no-floating-wait.js";
import { noGlobalFetch } from "./rules/no-global-fetch.js";
import { noPromiseCombinator } from "./rules/no-promise-combinator.js";
import { noSharedCancel } from "./rules/no-shared-cancel.js";
import { noStartedWork } from "./rules/no-started-work.js";
import { noSwallowedCancel } from "./rules/no-swallowed-cancel.js";
import { requireDiscard } from "./rules/require-discard.js";
import { requireGrace } from "./rules/require-grace.js";
import { requireTry } from "./rules/require-try.js";
import type { LintPlugin, LintRuleName } from "./types.js";

type Configs = LintPlugin["configs"];

const rules: Record<LintRuleName, Rule.RuleModule> = {
  "no-busy-loop": noBusyLoop,
  "no-floating-wait": noFloatingWait,
  "no-global-fetch": noGlobalFetch,
  "no-promise-combinator": noPromiseCombinator,
  "no-shared-cancel": noSharedCancel,
  "no-started-work": noStartedWork,
  "no-swallowed-cancel": noSwallowedCancel,
  "require-discard": requireDiscard,
  "require-grace": requireGrace,
  "require-try": requireTry,
};

// Even a new warning fails a build that allows none, so rules are not added here.
const recommended: Configs["recommended"] = {
  name: "asyncio-ts/recommended",
  plugins: {},
  rules: {
    "asyncio-ts/no-busy-loop": "error",
    "asyncio-ts/no-floating-wait": "error",
    "asyncio-ts/no-global-fetch": "error",
    "asyncio-ts/no-promise-combinator": "error",
    "asyncio-ts/no-started-work": "error",
    "asyncio-ts/no-swallowed-cancel": "error",
    "asyncio-ts/require-discard": "error",
  },
};

const loader: Configs["loader"] = {
  name: "asyncio-ts/loader",
  plugins: {},
  rules: {
    ...recommended.rules,
    // The loader mends what these two report.
    "asyncio-ts/no-global-fetch": "off",
    "asyncio-ts/no-swallowed-cancel": "off",
    // These go by names, and cannot know whether a deadline ever reaches the code.
    "asyncio-ts/no-shared-cancel": "warn",
    "asyncio-ts/require-grace": "warn",
    "asyncio-ts/require-try": "warn",
  },
};

export const plugin: LintPlugin = {
  meta: { name: "asyncio-ts" },
  rules: rules as LintPlugin["rules"],
  configs: { recommended, loader },
};

// ESLint refuses two different objects under one name, so this must be the plugin itself.
for (const config of [recommended, loader]) config.plugins["asyncio-ts"] = plugin;
