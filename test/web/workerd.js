// Starts Cloudflare's workerd on loopback. It sends no telemetry, and its workers can reach only loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";

/** The oldest settings that docs/web.md allows. */
export const COMPATIBILITY = { date: "2025-06-16", flags: ["nodejs_als"] };

/** The modules that the library takes from workerd. */
export const BUILT_IN = ["node:async_hooks", "cloudflare:workers"];

function configOf(names, { date, flags }) {
  const modules = names.map((name) => `(name = "${name}", esModule = embed "${name}")`);
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [${modules.join(", ")}],
      compatibilityDate = "${date}",
      compatibilityFlags = ${JSON.stringify(flags)},
    )),
    (name = "internet", network = (allow = ["127.0.0.1/32"])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`;
}

/** Serves `modules`, texts by name with the main one first, while `body` runs. */
export async function withWorkerd(modules, body, compatibility = COMPATIBILITY) {
  const folder = mkdtempSync(join(tmpdir(), "asyncio-workerd-"));
  for (const [name, code] of Object.entries(modules)) writeFileSync(join(folder, name), code);
  writeFileSync(join(folder, "config.capnp"), configOf(Object.keys(modules), compatibility));
  const binary = createRequire(import.meta.url)("workerd").default;
  const child = spawn(binary, ["serve", "config.capnp", "--control-fd=3"], {
    cwd: folder,
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  let log = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (log += data));
  const closed = once(child, "close");
  try {
    const [line] = await Promise.race([
      once(createInterface(child.stdio[3]), "line"),
      closed.then(() => Promise.reject(new Error(`workerd did not start:\n${log}`))),
    ]);
    const origin = `http://127.0.0.1:${JSON.parse(line).port}`;
    /** Gives the JSON that the worker answers with. */
    const ask = async (path, signal = AbortSignal.timeout(60_000)) => {
      const [response] = await once(get(origin + path, { agent: false, signal }), "response");
      const answer = await text(response);
      if (response.statusCode === 200) return JSON.parse(answer);
      throw new Error(`${path} gave ${response.statusCode}: ${answer}\n${log.slice(-2000)}`);
    };
    await body({ ask, log: () => log });
  } finally {
    child.kill("SIGKILL");
    await closed;
    rmSync(folder, { recursive: true });
  }
}
