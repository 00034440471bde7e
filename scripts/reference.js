// Lays out docs/reference.md, from the declarations that api.js has read.
import { relative, sep } from "node:path";

export const COMMENT = /^ *\/\*\*[^]*?\*\/\n/gm;

/** In the page's order: a topic, and the folders of `src` whose names belong to it. */
const TOPICS = [
  ["Timeouts, groups and combinators", "tasks"],
  ["Tasks, futures and errors", "core"],
  ["Working with other code", "foreign", "tooling"],
  ["HTTP handlers and servers", "foreign/http"],
  ["Locks and queues", "sync"],
  ["Streams of items", "items"],
  ["Streams of bytes", "streams"],
  ["Subprocesses", "subprocess"],
  ["Threads and worker processes", "executors"],
  ["Running a program, and its loop", "loop", "core/scheduling"],
  ["Debugging", "inspect"],
  ["Adapting a SQL driver", "drivers"],
  ["Transports and protocols", "transports"],
  ["Raw sockets", "transports/descriptors"],
];

/** The topic of the nearest folder that has one. */
function topicOf({ name, module }) {
  const parts = relative("dist/types", module.path).split(sep);
  for (let length = parts.length; length > 0; length--) {
    const folder = parts.slice(0, length).join("/");
    const topic = TOPICS.find(([, ...folders]) => folders.includes(folder));
    if (topic) return topic[0];
  }
  throw new Error(`${name} has no topic. Add src/${parts[0]} to TOPICS in scripts/reference.js.`);
}

const isType = ({ code }) => /^(interface|type) /.test(code) && !/^(const|function) /m.test(code);

/** What a reader calls comes first, and what only describes a call comes last. */
function rank(declaration) {
  if (isType(declaration)) return 3;
  if (/^class \w+ extends \w*Error\b/.test(declaration.code)) return 2;
  return declaration.comment.includes("@example") ? 0 : 1;
}

const inOrder = (declarations) =>
  declarations.toSorted((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name, "en"));

const unwrapped = (comment) => comment.replace(/^ *\/\*\*|\*\/\s*$|^ *\* ?(?!\/)/gm, "");
const EXAMPLE = /@example\s([^]*?)(?=^@\w+ (?:\{|\w)|@example|$(?![^]))/gm;

const examples = (comment) =>
  [...unwrapped(comment).matchAll(EXAMPLE)].map(([, code]) => code.trim());

const prose = (comment) =>
  unwrapped(comment)
    .replace(EXAMPLE, "")
    .replace(/\{@link ([\w.]+)\}/g, "`$1`")
    .replace(/@throws \{(\w+)\}/g, "Throws `$1`:")
    .replace(/\s+/g, " ")
    .trim();

/** Not `ts`: those blocks are whole programs, which the tests run. */
const block = (code) => `\`\`\`typescript\n${code.trimEnd()}\n\`\`\``;

/** A comment on a member becomes lines of at most 100 columns, which a page shows without scrolling. */
const asLines = (comment) =>
  (prose(comment).match(/\S.{0,92}(?= |$)|\S+/g) ?? []).map((line) => `    // ${line}\n`).join("");

function entry({ name, comment, code }) {
  const signature = code.replace(COMMENT, asLines).replace(/(\?: .*) \| undefined;$/gm, "$1;");
  const shown = [comment, ...(code.match(COMMENT) ?? [])].flatMap(examples);
  return [
    `### ${name}`,
    prose(comment),
    block(signature),
    ...(shown.length > 0 ? ["For example:", block(shown.join("\n\n"))] : []),
  ].filter(Boolean);
}

/** Gives each heading, in the page's order, the anchor that GitHub gives it. */
function anchorMaker() {
  const counts = new Map();
  return (heading) => {
    const slug = heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
    const count = counts.get(slug) ?? 0;
    counts.set(slug, count + 1);
    return count === 0 ? slug : `${slug}-${count}`;
  };
}

function contents(sections) {
  const anchorOf = anchorMaker();
  return sections
    .map(({ title, declarations }) => {
      const heading = `[${title}](#${anchorOf(title)})`;
      const names = declarations.flatMap((each) => {
        const link = `[\`${each.name}\`](#${anchorOf(each.name)})`;
        return isType(each) ? [] : [link];
      });
      return `- **${heading}**${names.length > 0 ? `: ${names.join(", ")}` : ""}`;
    })
    .join("\n");
}

export function reference([main, ...otherEntries], supporting) {
  const topics = TOPICS.map(([title]) => ({
    title,
    declarations: main.declarations.filter((each) => topicOf(each) === title),
  }));
  const sections = [...topics, ...otherEntries, supporting]
    .filter(({ declarations }) => declarations.length > 0)
    .map(({ title, declarations }) => ({ title, declarations: inOrder(declarations) }));
  return `${[
    "# Reference",
    `Every public name, by topic. Import it from \`${main.title}\`, unless its section is named for another entry point. A class with no constructor shown is made only by the library. \`npm run api\` makes this page from the source's doc comments.`,
    contents(sections.slice(0, -1)),
    ...sections.flatMap(({ title, declarations }) => [
      `## ${title}`,
      ...declarations.flatMap(entry),
    ]),
  ].join("\n\n")}\n`;
}
