// Every TypeScript block in the manual is compiled, and run unless `<!-- not run -->` precedes it.
// A text block right after it is its whole output. Any other text block quotes a program in
// examples/debugging, unless `<!-- not checked -->` precedes it. tutorial.test.js follows the tutorial.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { notUnderWine, onNode, posix, test } from "./support/harness.js";
import { withMockApi } from "./support/mock-api.js";
import { until } from "./support/moments.js";
import { freePort, HOST } from "./support/network.js";
import { needsPostgres, startPostgres } from "./support/postgres.js";
import { example, ROOT, start } from "./support/programs.js";
import { assertShows, quotes } from "./support/shown-output.js";

const FOLDER = `${ROOT}/.cache/docs`;
const pages = [...readdirSync(ROOT), ...readdirSync(`${ROOT}/docs`).map((name) => `docs/${name}`)]
  .filter((path) => path.endsWith(".md"))
  .map((path) => ({ path, text: readFileSync(`${ROOT}/${path}`, "utf8") }));

const BLOCK =
  /(<!-- not run -->\s*)?^```ts\n(.*?)^```(?:\s*(?:<!-- prints -->\s*)?```text\n(.*?)^```)?/gms;

const blocks = pages.flatMap(({ path, text }) =>
  [...text.matchAll(BLOCK)].map(([, notRun, code, prints], index) => ({
    name: `${basename(path, ".md")}-${index + 1}`,
    runs: notRun === undefined,
    code,
    prints,
  })),
);

test(
  "the code in the manual compiles",
  { ...onNode, ...notUnderWine("it needs tsc") },
  async () => {
    rmSync(FOLDER, { recursive: true, force: true });
    mkdirSync(FOLDER, { recursive: true });
    for (const { name, code } of blocks) writeFileSync(`${FOLDER}/${name}.ts`, code);
    const compilerOptions = {
      rootDir: ".",
      outDir: ".",
      declaration: false,
      emitDeclarationOnly: false,
      noUnusedLocals: false,
      skipLibCheck: false,
    };
    writeFileSync(
      `${FOLDER}/tsconfig.json`,
      JSON.stringify({
        extends: "../../tsconfig.json",
        compilerOptions,
        include: ["*.ts"],
        exclude: [],
      }),
    );
    const { stdout, code } = await start(process.env.TEST_HOST_NODE ?? process.execPath, [
      "node_modules/typescript/bin/tsc",
      "-p",
      FOLDER,
    ]).ended;
    assert.deepEqual([stdout, code], ["", 0]);
    assert.ok(blocks.length > 5);
  },
);

/** Leads every client that the manual uses to the mock, and leaves it nothing to look up. */
const clientSettings = (url) => ({
  API_URL: url,
  OPENAI_BASE_URL: url,
  OPENAI_API_KEY: "none",
  ANTHROPIC_BASE_URL: url,
  ANTHROPIC_API_KEY: "none",
  AWS_ENDPOINT_URL: url,
  AWS_REGION: "us-east-1",
  AWS_ACCESS_KEY_ID: "none",
  AWS_SECRET_ACCESS_KEY: "none",
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
});

/** A developer's own keys and servers must not reach a block. */
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(AWS_|OPENAI_|ANTHROPIC_|PG)/.test(name)),
);

const startBlock = (name, env) =>
  start(process.execPath, [`${FOLDER}/${name}.js`], {
    stdio: ["ignore", "pipe", "pipe"],
    env: { ...inherited, ...env },
  });

/** The server recipe never ends by itself. It must answer a request that SIGTERM finds in flight. */
async function checkServer(name) {
  const port = await freePort();
  const server = startBlock(name, { PORT: String(port) });
  const get = (path) => fetch(`http://${HOST}:${port}${path}`).then((reply) => reply.text());
  try {
    await until(() => get("/").catch(() => false));
    const report = get("/report");
    await server.printed(/Writing/);
    server.child.kill("SIGTERM");
    assert.equal(await report, "the report");
  } catch (error) {
    server.child.kill("SIGKILL");
    throw error;
  }
  const { stderr, signal } = await server.ended;
  assert.deepEqual([stderr, signal], ["", "SIGTERM"]);
}

for (const { name, code: source, prints } of blocks.filter(({ runs }) => runs)) {
  const usesPostgres = source.includes('from "pg"');
  const options = {
    ...(usesPostgres && needsPostgres()),
    ...onNode,
    ...notUnderWine("it needs tsc"),
  };
  test(`the block ${name} runs`, options, async () => {
    if (source.includes("process.env.PORT")) return checkServer(name);
    const postgres = usesPostgres ? await startPostgres() : undefined;
    const { stdout, stderr, code } = await withMockApi(
      ({ url }) => startBlock(name, { ...clientSettings(url), ...postgres?.env }).ended,
    ).finally(postgres?.stop);
    assert.deepEqual([stderr, code], ["", 0]);
    // A page calls its sample what it likes, and compiling moves the lines.
    if (prints !== undefined) assertShows(prints.replace(/[\w-]+\.ts:\d+:\d+/g, "…:…:…"), stdout);
  });
}

test("no output is shown for a block whose output goes unread", () => {
  const unread = blocks.filter(({ runs, code }) => !runs || code.includes("process.env.PORT"));
  assert.deepEqual(
    unread.filter(({ prints }) => prints !== undefined),
    [],
  );
});

test(
  "the other text blocks quote what an example prints",
  { ...onNode, ...posix("the manual shows POSIX paths and signals") },
  async () => {
    const outputs = await Promise.all(
      readdirSync(`${ROOT}/examples/debugging`).map(async (file) => {
        const { stdout, stderr } = await example(`debugging/${basename(file, ".ts")}`).ended;
        return (stdout + stderr)
          .replaceAll(`${resolve(ROOT)}/`, "")
          .replace(/^\(node:\d+\) |^\(Use `node --trace-warnings.*\n/gm, "");
      }),
    );
    for (const { path, text } of pages.filter((page) => page.path !== "docs/tutorial.md")) {
      const rest = text.replace(BLOCK, "");
      for (const [, exempt, shown] of rest.matchAll(
        /(<!-- not checked -->\s*)?^```text\n(.*?)^```/gms,
      ))
        assert.ok(
          exempt || outputs.some((printed) => quotes(shown, printed)),
          `${path} shows:\n${shown}\nThe examples print:\n${outputs.join("\n")}`,
        );
    }
  },
);

test("shown output may differ only in its ports, measured times and gaps", () => {
  const shown = "read from 127.0.0.1:80 (1.2 s) in timeout(5) as …\n";
  const printed = "read from 127.0.0.1:4711 (14 ms) in timeout(5) as pid 7\n";
  assertShows(shown, printed);
  assert.ok(quotes(shown, `before\n${printed}after\n`));
  assert.throws(() => assertShows(shown, `${printed}after\n`));
  for (const wrong of ["", printed.replace("(5)", "(6)"), `un${printed}`]) {
    assert.throws(() => assertShows(shown, wrong));
    assert.ok(!quotes(shown, wrong));
  }
});

const prose = (text) => text.replace(/^```.*?^```/gms, "");

/** The anchors that GitHub gives to a page's headings. */
function anchors(text) {
  const found = new Set();
  for (const [, heading] of prose(text).matchAll(/^#+ (.*)/gm)) {
    const slug = heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
    let anchor = slug;
    for (let count = 1; found.has(anchor); count++) anchor = `${slug}-${count}`;
    found.add(anchor);
  }
  return found;
}

test("the links in the manual lead to a file, and to a heading in it", () => {
  const broken = pages.flatMap(({ path, text }) =>
    [...prose(text).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g)]
      .filter(([, target, anchor]) => {
        const file = `${ROOT}/${dirname(path)}/${target || basename(path)}`;
        return !existsSync(file) || (anchor && !anchors(readFileSync(file, "utf8")).has(anchor));
      })
      .map(([link]) => `${path}: ${link}`),
  );
  assert.deepEqual(broken, []);
});
