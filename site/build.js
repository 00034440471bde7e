// Builds the manual as a static site, in site/dist. It installs the generator on first use.
// Usage: npm run site -- [--base /path/] [--serve]
import { execSync } from "node:child_process";
import { existsSync } from "node:fs";
import { parseArgs } from "node:util";
import { stagePages } from "./pages.js";

process.chdir(import.meta.dirname);

const { values } = parseArgs({
  options: { base: { type: "string", default: "/" }, serve: { type: "boolean" } },
});
if (!/^\/(.+\/)?$/.test(values.base))
  throw new Error(`--base must begin and end with a slash, as /docs/ does, but is ${values.base}`);
if (!existsSync("node_modules/vitepress"))
  execSync("npm ci --ignore-scripts --include=dev", { stdio: "inherit" });

const { build, serve } = await import("vitepress");
stagePages();
await build(".", { base: values.base });
console.log(`The site is in ${import.meta.dirname}/dist.`);
if (values.serve) await serve({ root: ".", base: values.base });
