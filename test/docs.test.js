// Every TypeScript block in the manual is compiled, and run unless `<!-- not run -->` precedes it.
// If `<!-- prints -->` and a text block follow it, that is its whole output.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { onNode, test } from "./support/harness.js";
import { withMockApi } from "./support/mock-api.js";
import { until } from "./support/moments.js";
import { freePort, HOST } from "./support/network.js";
import { needsPostgres, startPostgres } from "./support/postgres.js";
import { ROOT, start } from "./support/programs.js";

const FOLDER = `${ROOT}/.cache/docs`;
const pages = [...readdirSync(ROOT), ...readdirSync(`${ROOT}/docs`).map((name) => `docs/${name}`)]
  .filter((path) => path.endsWith(".md"))
  .map((path) => ({ path, text: readFileSync(`${ROOT}/${path}`, "utf8") }));

const BLOCK =
  /(<!-- not run -->\s*)?^```ts\n(.*?)^```(?:\s*<!-- prints -->\s*```text\n(.*?)^```)?/gms;

const blocks = pages.flatMap(({ path, text }) =>
  [...text.matchAll(BLOCK)].map(([, notRun, code, prints], index) => ({
    name: `${basename(path, ".md")}-${index + 1}`,
    runs: notRun === undefined,
    code,
    prints,
  })),
);

test("the code in the manual compiles", onNode, async () => {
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
});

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
  const options = { ...(usesPostgres && needsPostgres()), ...onNode };
  test(`the block ${name} runs`, options, async () => {
    if (source.includes("process.env.PORT")) return checkServer(name);
    const postgres = usesPostgres ? await startPostgres() : undefined;
    const { stdout, stderr, code } = await withMockApi(
      ({ url }) => startBlock(name, { ...clientSettings(url), ...postgres?.env }).ended,
    ).finally(postgres?.stop);
    assert.deepEqual([stderr, code], ["", 0]);
    if (prints !== undefined) assert.equal(stdout, prints);
  });
}

test("the links in the manual lead somewhere", () => {
  for (const { path, text } of pages) {
    for (const [, target] of text.matchAll(/\]\((?!http)([^)#]+)/g)) {
      assert.ok(existsSync(`${ROOT}/${dirname(path)}/${target}`), `${path} links to ${target}`);
    }
  }
});
