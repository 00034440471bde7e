// Copies the manual to where the generator reads it. A file or folder of the repository that a page
// links to, such as an example, becomes a page too, so that the site needs no other host.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join, posix } from "node:path";

export const ROOT = join(import.meta.dirname, "..");
export const STAGE = join(import.meta.dirname, ".cache/pages");

export const read = (path) => readFileSync(join(ROOT, path), "utf8");
const isFolder = (path) => statSync(join(ROOT, path)).isDirectory();

export const pageOf = (path) =>
  path === "README.md" ? "index.md" : path.endsWith(".md") ? path : `source/${slug(path)}.md`;

const slug = (path) => path.replace(/\/$/, "").replace(/\W/g, "-");

function write(page, text) {
  mkdirSync(join(STAGE, page, ".."), { recursive: true });
  writeFileSync(join(STAGE, page), text);
}

const listing = (file) =>
  `\`\`\`\`${/\.(ts|js|json|yml)$/.exec(file)?.[1] ?? "text"}\n${read(file)}\`\`\`\``;

function sourcePage(path) {
  const parts = isFolder(path)
    ? readdirSync(join(ROOT, path), { recursive: true, encoding: "utf8" })
        .map((name) => name.replaceAll("\\", "/"))
        .filter((name) => /\.[jt]s$/.test(name) && !name.includes("node_modules"))
        .toSorted()
        .flatMap((name) => [`## ${name}`, listing(`${path}/${name}`)])
    : [listing(path)];
  return ["---\nsearch: false\n---", `# ${path}`, ...parts].join("\n\n");
}

/** Code comes first, so that what only looks like a link or a comment inside it stays. */
const PIECE = /^```.*?^```|`[^`\n]*`|(<!--.*?-->)|\]\((?!\w+:|#)([^)#]+)/gms;

export function stagePages() {
  rmSync(STAGE, { recursive: true, force: true });
  const docs = readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`);
  // It grows as links are found.
  const paths = new Set(["README.md", ...docs.filter((path) => path.endsWith(".md"))]);
  for (const path of paths) {
    if (!path.endsWith(".md")) {
      write(pageOf(path), sourcePage(path));
      continue;
    }
    const folder = posix.dirname(path);
    const text = read(path).replace(PIECE, (piece, comment, link) => {
      if (comment !== undefined) return "";
      if (link === undefined) return piece;
      const target = posix.join(folder, link);
      if (!existsSync(join(ROOT, target))) throw new Error(`${path} links to a missing ${link}`);
      if (/\.(png|svg|gif|jpg)$/.test(target)) {
        cpSync(join(ROOT, target), join(STAGE, target));
        return `](./${posix.relative(folder, target)}`;
      }
      paths.add(target);
      return `](./${posix.relative(folder, pageOf(target))}`;
    });
    write(pageOf(path), text);
  }
}
