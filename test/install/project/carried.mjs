// Uses each part that leans on code of other packages, which the package carries inside it.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { assertLoader, run, socketPair, timeout } from "asyncio-ts";
import { esbuild, rollup, vite } from "asyncio-ts/plugin";

function rawSockets() {
  try {
    for (const socket of socketPair()) socket.close();
    return true;
  } catch (error) {
    if (/npm install koffi/.test(error.message)) return false;
    throw error;
  }
}

function mapped() {
  try {
    return timeout("soon", () => {});
  } catch (error) {
    return existsSync(/\((.*timeout\.ts):/.exec(error.stack)?.[1]);
  }
}

await run(async () => {
  assertLoader();
  const help = spawnSync(process.execPath, ["node_modules/.bin/asyncio-ts", "--help"]);
  console.log(
    JSON.stringify({
      loader: "on",
      plugins: [esbuild, rollup, vite].map((plugin) => plugin().name),
      command: String(help.stdout).includes("pstree"),
      rawSockets: rawSockets(),
      mapped: mapped(),
    }),
  );
});
