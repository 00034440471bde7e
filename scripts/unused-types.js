// tsc declares every module, but most are private: no entry point's types lead to them.
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, resolve } from "node:path";

export function removeUnusedTypes(entries) {
  const reached = new Set(entries.map((path) => resolve(path)));
  for (const path of reached) {
    const code = readFileSync(path, "utf8").replace(/^ *\/\*\*[^]*?\*\//gm, "");
    for (const [, from] of code.matchAll(/(?:from |import[ (])"(\..*?)\.js"/g))
      reached.add(resolve(dirname(path), `${from}.d.ts`));
  }
  for (const name of readdirSync("dist/types", { recursive: true, encoding: "utf8" })) {
    const path = resolve("dist/types", name);
    if (name.endsWith(".d.ts") && !reached.has(path)) rmSync(path);
  }
}
