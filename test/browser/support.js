import { readFileSync } from "node:fs";
import { addContext } from "../../dist/context.js";
import { CHROMIUM } from "../support/chromium.js";
import { notEmulated, onNode } from "../support/harness.js";
import { needs } from "../support/network.js";

export const inChromium = { ...needs(CHROMIUM), ...onNode, ...notEmulated("it needs Chromium") };

/** The context pass without the checks, since Node's tests are written for code that has none. */
export const contextOnly = {
  name: "context-only",
  setup({ onLoad }) {
    onLoad({ filter: /[\\/]test[\\/].*\.js$/, namespace: "file" }, ({ path }) => {
      if (path.includes("node_modules")) return undefined;
      const how = { file: path, runtime: "asyncio-ts/checks", format: "module" };
      const result = addContext(readFileSync(path, "utf8"), how);
      return result && { contents: result.code };
    });
  },
};
