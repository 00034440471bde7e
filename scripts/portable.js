// Turns the build for Node into one for another host. docs/architecture.md describes the seam.
import { existsSync } from "node:fs";
import { relative, resolve } from "node:path";

/** Each is a module of src/core/hosts, a folder of dist, and an export condition. */
export const HOSTS = ["workerd", "browser"];

/** The modules of src whose exports can be imported anywhere, but throw when they are used. */
const NEEDS_NODE = new RegExp(
  `^(${[
    "(transports|streams|subprocess|executors|drivers|monitoring)/",
    "foreign/http/(serve|nest-filter)\\.",
    "inspect/(remote|trace)\\.",
    "loop/interrupts\\.",
    "testing/stream-pair\\.",
  ].join("|")})`,
);

const inSource = (id) => relative("src", id).replaceAll("\\", "/");

function refusals(id, names) {
  const owner = id.endsWith("loop-calls.ts") ? "loop." : "";
  return [
    `import { refusing } from ${JSON.stringify(resolve("src/core/support/needs-node.ts"))};`,
    ...names.map((name) => `export const ${name} = /* @__PURE__ */ refusing("${owner}${name}");`),
  ].join("\n");
}

/** A plugin for rolldown. `modules` are the chunks of Node's build, one for each module. */
export function portable(host, modules) {
  const exported = new Map(modules.map((chunk) => [chunk.facadeModuleId, chunk.exports]));
  return {
    name: "asyncio-ts-portable",
    async resolveId(source, importer) {
      if (importer === undefined || !source.startsWith(".")) return null;
      const { id } = await this.resolve(source, importer);
      if (inSource(id) === "core/hosts/node.ts") return resolve(`src/core/hosts/${host}.ts`);
      const twin = id.replace(/\.ts$/, ".web.ts");
      return existsSync(twin) ? twin : id;
    },
    load: (id) => (NEEDS_NODE.test(inSource(id)) ? refusals(id, exported.get(id) ?? []) : null),
  };
}
