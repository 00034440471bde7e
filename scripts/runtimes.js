import { execSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";

/** The path of a runtime such as `node@24`, installed from npm into .cache/ on first use. */
export function runtime(spec) {
  const name = spec.split("@")[0];
  const folder = resolve(import.meta.dirname, "../.cache", spec);
  const binary = `${folder}/node_modules/.bin/${name}`;
  if (!existsSync(binary)) {
    mkdirSync(folder, { recursive: true });
    // These packages fetch the binary for this platform in an install script.
    writeFileSync(`${folder}/package.json`, JSON.stringify({ allowScripts: { [name]: true } }));
    execSync(`npm install --no-audit --no-fund ${spec}`, { cwd: folder, stdio: ["ignore", 2, 2] });
  }
  return binary;
}
