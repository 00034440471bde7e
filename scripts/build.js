// Compiles src/ into dist/. On a fresh clone it installs the development tools first.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";

process.chdir(`${import.meta.dirname}/..`);

const compiler = "node_modules/typescript/bin/tsc";
if (!existsSync(compiler)) execSync("npm ci --ignore-scripts --include=dev", { stdio: "inherit" });

rmSync("dist", { recursive: true, force: true });
try {
  execFileSync(process.execPath, [compiler], { stdio: "inherit" });
} catch {
  process.exit(1);
}
