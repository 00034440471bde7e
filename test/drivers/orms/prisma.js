import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { ROOT, start } from "../../support/programs.js";

/** Generates Prisma's client, with no network. Gives its `url`, and `remove()`. */
export async function generateClient() {
  // Inside the project, so that it finds Prisma's runtime, and the loader rewrites it as a user's.
  mkdirSync(`${ROOT}/.cache`, { recursive: true });
  const folder = mkdtempSync(`${ROOT}/.cache/prisma-`);
  const remove = () => rmSync(folder, { recursive: true, force: true });
  copyFileSync(`${import.meta.dirname}/schema.prisma`, `${folder}/schema.prisma`);
  // Generating does not use the schema engine, but Prisma downloads it unless it is told of one.
  const env = {
    ...process.env,
    CHECKPOINT_DISABLE: "1",
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  };
  const args = [`${ROOT}/node_modules/prisma/build/index.js`, "generate", "--no-hints"];
  try {
    const { code, stderr } = await start(process.execPath, args, { cwd: folder, env }).ended;
    assert.equal(code, 0, stderr);
    const { build } = await import("esbuild");
    const outfile = `${folder}/client.js`;
    const entryPoints = [`${folder}/client/client.ts`];
    await build({
      entryPoints,
      outfile,
      bundle: true,
      packages: "external",
      platform: "node",
      format: "esm",
    });
    return { url: pathToFileURL(outfile).href, remove };
  } catch (error) {
    remove();
    throw error;
  }
}
