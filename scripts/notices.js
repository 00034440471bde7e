// The licences of the packages whose code the build copies into dist.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const folders = new Set();

/** Notes the packages that a chunk holds code of. */
export function notePackages({ moduleIds }) {
  for (const id of moduleIds) {
    const [folder] = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id) ?? [];
    if (folder !== undefined) folders.add(folder);
  }
}

function noticeOf(folder) {
  const { name, version } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const files = readdirSync(folder).filter((file) => /licen[cs]e|^notice/i.test(file));
  if (files.length === 0) throw new Error(`${name} has no licence file, so dist cannot hold it.`);
  const texts = files.map((file) => readFileSync(join(folder, file), "utf8").trim());
  return [`## ${name} ${version}`, ...texts].join("\n\n");
}

export const notices = () =>
  `${["This folder holds code of these packages.", ...[...folders].map(noticeOf).toSorted()].join("\n\n")}\n`;
