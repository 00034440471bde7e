import { join } from "node:path";
import { badArgument, checkOptions } from "../../core/support/arguments.js";
import { DIST } from "../loader/files.js";

export interface NextOptions {
  /** Whether each `await` of the server's code is a cancel point. The default is true. */
  loader?: boolean | undefined;
}

/** The parts of Next's config that are changed here. */
interface Config {
  serverExternalPackages?: string[];
  turbopack?: { rules?: Record<string, unknown> };
}

const SCRIPTS = "*.{js,jsx,mjs,cjs,ts,tsx,mts,cts}";

function extend(given: unknown, loader: boolean): Config {
  if (typeof given !== "object" || given === null) {
    throw badArgument(
      "withAsyncio(): config",
      "a Next.js config, or a function that gives one",
      given,
    );
  }
  const config = given as Config;
  // Bundled, it would be there once for pages and once for routes.
  const serverExternalPackages = [...new Set(config.serverExternalPackages).add("asyncio-ts")];
  if (!loader) return { ...config, serverExternalPackages };
  const rule = {
    // Not the browser's code, the edge runtime's, or that of packages.
    condition: { all: ["node", { not: "foreign" }] },
    loaders: [join(DIST, "next-loader.cjs")],
  };
  const rules = config.turbopack?.rules;
  const theirs = rules?.[SCRIPTS];
  const turbopack = {
    ...config.turbopack,
    rules: { ...rules, [SCRIPTS]: theirs === undefined ? rule : [theirs, rule].flat() },
  };
  return { ...config, serverExternalPackages, turbopack };
}

/**
 * Wraps the config of Next.js 16, in any of its forms. Pages and routes then share one copy of the
 * library, and Turbopack runs the loader on the server's code.
 *
 * @example
 * export default withAsyncio({ reactStrictMode: true }); // next.config.ts
 */
export function withAsyncio<C extends object>(config?: C, options?: NextOptions): C {
  checkOptions("withAsyncio()", options, ["loader"]);
  const { loader = true } = options ?? {};
  if (typeof loader !== "boolean") throw badArgument("withAsyncio(): loader", "a boolean", loader);
  const resolved = (given: unknown): unknown =>
    given instanceof Promise ? given.then(resolved) : extend(given, loader);
  if (typeof config !== "function") return resolved(config === undefined ? {} : config) as C;
  return ((...args: unknown[]) => resolved(Reflect.apply(config, undefined, args))) as C;
}
