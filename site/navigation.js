// The sidebar follows the README's table of pages, so a new page needs only its row there.
import { readdirSync } from "node:fs";
import { pageOf, read, ROOT } from "./pages.js";

const titleOf = (path) => /^# (.*)/m.exec(read(path))[1].replaceAll("`", "");

export function sidebar() {
  const [, table] = /^## Documentation\n([^]*?)(?=^## |$(?![^]))/m.exec(read("README.md")) ?? [];
  if (table === undefined) throw new Error('README.md needs its section "Documentation".');
  const listed = [...table.matchAll(/^\|[^|]*/gm)].flatMap(([cell]) =>
    [...cell.matchAll(/\]\(([^)#]+\.md)/g)].map(([, path]) => path),
  );
  const others = readdirSync(`${ROOT}/docs`)
    .map((name) => `docs/${name}`)
    .filter((path) => path.endsWith(".md") && !listed.includes(path));
  if (others.length > 0) console.warn(`The README's table lacks ${others.join(", ")}.`);
  const items = [...new Set([...listed, ...others])].map((path) => ({
    text: titleOf(path),
    link: `/${pageOf(path).replace(/\.md$/, "")}`,
  }));
  return [{ text: "Manual", items: [{ text: "Introduction", link: "/" }, ...items] }];
}
