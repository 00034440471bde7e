import { join } from "node:path";
import { types } from "node:util";
import { createUnplugin, type UnpluginOptions } from "unplugin";
import type { TransformOptions } from "../transform/index.js";
import { DIST, isOwnScript, labelOf } from "./files.js";
import { addContext, refusal, shortfall, transform } from "./transformer.js";

/** Which of the application's files to rewrite. Those in `node_modules` never are. */
export interface PluginOptions {
  /** Globs or patterns for the paths to rewrite. By default, all. */
  include?: string | RegExp | (string | RegExp)[] | undefined;
  /** Globs or patterns for the paths to leave alone. */
  exclude?: string | RegExp | (string | RegExp)[] | undefined;
  /** Set it to use the library in a page. With Vite, the server's code is rewritten as without it. */
  browser?: boolean | undefined;
}

/** The parts of a tool's context that are used here. */
interface Context {
  warn(message: string): void;
  getCombinedSourcemap?(): object;
}

const RUNTIME = "asyncio-ts/checks";
const NODE_CHECKS = /[\\/]dist[\\/](bundlers[\\/])?checks\.js$/;

/** A package elsewhere in a workspace may have no way to ours, so it is looked for from these too. */
const fallbacks = (root: string): string[] => [root, DIST];

type EsbuildSetup = NonNullable<NonNullable<UnpluginOptions["esbuild"]>["setup"]>;

const resolveInEsbuild: EsbuildSetup = (build) => {
  const root = build.initialOptions.absWorkingDir ?? process.cwd();
  build.onResolve({ filter: /^asyncio-ts\/checks$/ }, async (asked) => {
    const { kind, importer, pluginData } = asked;
    if (pluginData === RUNTIME) return undefined;
    for (const resolveDir of [asked.resolveDir, ...fallbacks(root)]) {
      const how = { kind, importer, resolveDir, pluginData: RUNTIME };
      const found = await build.resolve(RUNTIME, how);
      if (found.errors.length === 0) return found;
    }
    return undefined;
  });
};

interface Resolver {
  resolve(id: string, importer: string | undefined, how: object): Promise<{ id: string } | null>;
}

function checked(options: PluginOptions): PluginOptions {
  if (typeof options !== "object" || options === null)
    throw new TypeError(
      `asyncio-ts/plugin takes { include, exclude } and browser in an object, but got ${String(options)}.`,
    );
  for (const [name, value] of Object.entries(options)) {
    if (name === "browser") {
      if (value === undefined || typeof value === "boolean") continue;
      throw new TypeError(`asyncio-ts/plugin needs true or false for browser, but got ${value}.`);
    }
    if (name !== "include" && name !== "exclude")
      throw new TypeError(
        `asyncio-ts/plugin takes include and exclude, but got "${name}". Its other option is browser.`,
      );
    if (![value ?? []].flat().every((each) => typeof each === "string" || types.isRegExp(each)))
      throw new TypeError(
        `asyncio-ts/plugin needs globs or RegExps for ${name}, but got ${value}.`,
      );
  }
  return options;
}

const notForBrowsers = (advice: string): Error =>
  new Error(`asyncio-ts/plugin was given { browser: true }, but the build is for Node. ${advice}`);

const plugin = createUnplugin<PluginOptions, false>((options, { framework }): UnpluginOptions => {
  const { include, exclude = [], browser = false } = checked(options);
  let root = process.cwd();
  let testsInNode = false;

  function addChecks(tool: Context, code: string, how: Omit<TransformOptions, "label">) {
    const { file } = how;
    try {
      const result = transform(code, {
        ...how,
        label: labelOf(file, root),
        // Rollup has no early phase, so another plugin may have moved the lines already.
        inputMap: framework === "rollup" ? tool.getCombinedSourcemap?.() : undefined,
      });
      if (result?.gap) tool.warn(shortfall(file, result.gap));
      return result;
    } catch (error) {
      tool.warn(refusal(file, error));
      return undefined;
    }
  }

  function handler(this: Context, code: string, id: string, target?: { ssr?: boolean }) {
    const forPage = framework === "vite" ? !target?.ssr && !testsInNode : browser;
    if (forPage && !browser) return undefined;
    const file = id.replace(/\?.*/, "");
    if (!isOwnScript(file)) return undefined;
    const format = /\.m[jt]s$/.test(file) ? ("module" as const) : undefined;
    const how = { file, runtime: RUNTIME, format, bundled: true };
    const withChecks = addChecks(this, code, how);
    const result = forPage ? addContext(code, how, withChecks) : withChecks;
    // esbuild reads one map for a file. The others join the maps of all steps themselves.
    const to = framework === "esbuild" ? "original" : "input";
    return result && { code: result.code, map: result.map(to) };
  }

  async function resolveId(this: Resolver, id: string, importer: string | undefined, how: object) {
    if (id !== RUNTIME) return null;
    for (const from of [importer, ...fallbacks(root).map((each) => join(each, "package.json"))]) {
      const found = await this.resolve(id, from, { ...how, skipSelf: true });
      if (found) return found;
    }
    return null;
  }

  return {
    name: "asyncio-ts",
    enforce: "pre",
    transform: {
      filter: { id: { include, exclude: [/[\\/]node_modules[\\/]/, exclude].flat() } },
      handler,
    },
    // esbuild lets only one plugin load a file.
    esbuild: {
      onLoadFilter: /\.[cm]?[jt]sx?$/,
      setup(build) {
        if (browser && build.initialOptions.platform === "node")
          throw notForBrowsers('Leave the option out, or set platform to "browser".');
        return resolveInEsbuild(build);
      },
    },
    rollup: {
      resolveId,
      moduleParsed({ id, code }) {
        if (browser && NODE_CHECKS.test(id) && code?.includes("loaderChecks"))
          throw notForBrowsers('Give nodeResolve() the option { exportConditions: ["browser"] }.');
      },
    },
    vite: {
      resolveId,
      // Vite would find the checks only after it had bundled the rest, and then reload the page.
      config: () => (browser ? { optimizeDeps: { exclude: ["asyncio-ts"] } } : undefined),
      configResolved(config) {
        root = config.root;
        // Under jsdom, Vitest asks for the browser's code and runs it in Node.
        const { test } = config as { test?: { browser?: { enabled?: boolean } } };
        testsInNode = process.env["VITEST"] !== undefined && !test?.browser?.enabled;
      },
    },
  };
});

/** A plugin for Vite and Vitest that makes each `await` a cancel point. It leaves a page's code alone, unless `browser` is set. */
export function vite(options: PluginOptions = {}): { name: string } {
  return plugin.vite(options);
}

/** A plugin for Rollup that makes each `await` a cancel point. */
export function rollup(options: PluginOptions = {}): { name: string } {
  return plugin.rollup(options);
}

/** A plugin for esbuild that makes each `await` a cancel point. */
export function esbuild(options: PluginOptions = {}): { name: string; setup(build: object): void } {
  return plugin.esbuild(options);
}
