// Loads modules that are given as text, with or without the transform.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { transform } from "../../dist/transform.js";
import { ROOT } from "../support/programs.js";

mkdirSync(`${ROOT}/.cache`, { recursive: true });
const FOLDER = mkdtempSync(`${ROOT}/.cache/rewritten-`);
process.on("exit", () => rmSync(FOLDER, { recursive: true, force: true }));

export const hasUsing = Number(process.versions.node.split(".")[0]) >= 24;

export function rewrite(code, options) {
  const file = "/app/app.js";
  return transform(code, { file, label: "app.js", runtime: "asyncio-ts/checks", ...options });
}

let modules = 0;

export function save(code) {
  const path = `${FOLDER}/${modules++}.mjs`;
  writeFileSync(path, code);
  return path;
}

export const load = (code) => import(pathToFileURL(save(code)).href);

export const loadRewritten = (code) => load(rewrite(code, { format: "module" })?.code ?? code);
