// The browser's build ships with the context pass done, since the plugin leaves packages alone.
import { posix } from "node:path";

const RUNTIME = "core/hosts/browser/runtime";

/** Nothing in src imports the runtime, so it is an entry point of that build. */
export const BROWSER_ENTRIES = { [RUNTIME]: `src/${RUNTIME}.ts` };

/** `addContext` is the pass, and `fileName` the module's place in dist/browser. */
export function withContext(addContext, fileName, code) {
  if (fileName.startsWith("core/hosts/")) return code;
  if (fileName === "checks.js") return `${code}export { loaderContext } from "./${RUNTIME}.js";\n`;
  const runtime = `./${posix.relative(posix.dirname(fileName), RUNTIME)}.js`;
  return (
    addContext(code, { file: fileName, runtime, format: "module", library: true })?.code ?? code
  );
}
