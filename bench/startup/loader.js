// What `--import asyncio-ts/register` adds to the start of an application of 500 files.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { compare, measure, printTable } from "../tools.js";

const FILES = 500;
const LOADER = ["--import", import.meta.resolve("../../dist/register.js")];

const handler = (name) => `async function ${name}(db, id) {
  const client = await db.connect();
  try {
    return await client.query("select * from ${name} where id = $1", [id]);
  } catch (error) {
    await client.query("rollback");
    throw error;
  } finally {
    client.release();
  }
}
`;

function writeApplication(root, extension) {
  const load = (name, from) =>
    extension === "mjs" ? `import ${name} from "${from}";` : `const ${name} = require("${from}");`;
  const names = Array.from({ length: FILES }, (_, index) => `file${index}`);
  for (const name of names) {
    const handlers = Array.from({ length: 10 }, (_, index) => handler(`${name}_${index}`));
    const exported = extension === "mjs" ? "export default" : "module.exports =";
    writeFileSync(join(root, `${name}.${extension}`), `${handlers.join("")}${exported} ${name}_0;`);
  }
  const main = join(root, `main.${extension}`);
  const lines = [
    load("{ run }", "asyncio-ts"),
    ...names.map((name) => load(name, `./${name}.${extension}`)),
    `const rewritten = [${names.join()}].filter((fn) => String(fn).includes("typeof")).length;`,
    "console.log(JSON.stringify({ ms: performance.now(), rewritten }));",
  ];
  writeFileSync(main, lines.join("\n"));
  return main;
}

export async function loaderStartup(node, rounds) {
  const root = mkdtempSync(join(tmpdir(), "startup-"));
  try {
    mkdirSync(join(root, "node_modules"));
    symlinkSync(
      join(import.meta.dirname, "../.."),
      join(root, "node_modules/asyncio-ts"),
      "junction",
    );
    const rows = [];
    for (const [form, extension] of Object.entries({ ESM: "mjs", CommonJS: "cjs" })) {
      const main = writeApplication(root, extension);
      const time = (how) => {
        const flags = how === "plain" ? [] : LOADER;
        const { ms, rewritten } = measure([node, ...flags, main], { ...process.env, TMPDIR: root });
        if (rewritten !== (how === "plain" ? 0 : FILES))
          throw new Error(`${rewritten} files were rewritten in the ${how} run.`);
        return ms;
      };
      const cold = time("cold");
      const { plain, warm } = await compare(["plain", "warm"], 3 * rounds, time);
      rows.push([form, plain, cold, warm, warm - plain]);
    }
    const header = ["", "no loader", "cold cache", "warm cache", "added, warm"];
    printTable(`Starting ${FILES} files of 110 lines, ms`, header, rows);
  } finally {
    rmSync(root, { recursive: true });
  }
}
