// Installs the package beside Next.js, builds one app, and asks its server.
// It needs the npm registry, so it is part of: npm run test:install
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { after, before, test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { freePort, HOST } from "../support/network.js";
import { ROOT, start } from "../support/programs.js";

const APP = mkdtempSync(`${tmpdir()}/asyncio-next-`);
const NEXT = `${APP}/node_modules/next/dist/bin/next`;
const env = { ...process.env, NEXT_TELEMETRY_DISABLED: "1" };
const output = (cwd, command, ...args) =>
  String(execFileSync(command, args, { cwd, env, stdio: "pipe", timeout: 600_000 }));

let server, url;
let errors = "";

before(async () => {
  const packed = output(
    ROOT,
    "npm",
    "pack",
    "--silent",
    "--ignore-scripts",
    "--pack-destination",
    APP,
  );
  cpSync(`${import.meta.dirname}/next-app`, APP, { recursive: true });
  writeFileSync(`${APP}/package.json`, "{}");
  output(
    APP,
    "npm",
    "install",
    "--no-audit",
    `./${packed.trim()}`,
    "next@16",
    "react",
    "react-dom",
  );
  output(APP, process.execPath, NEXT, "build");
  const port = await freePort();
  url = `http://${HOST}:${port}`;
  server = start(process.execPath, [NEXT, "start", "-H", HOST, "-p", port], { cwd: APP, env });
  server.child.stderr.on("data", (text) => (errors += text));
  await server.printed(/Ready/);
});

after(async () => {
  server?.child.kill("SIGKILL");
  await server?.ended;
  rmSync(APP, { recursive: true, force: true });
});

const get = async (path) => (await fetch(url + path)).text();

async function tasksEnded() {
  for (let tries = 0; (await get("/work/tasks")) !== '["GET /work/tasks"]'; tries++) {
    assert.ok(tries < 200, "A request's task has not ended.");
    await pause(50);
  }
}

/** Asks for `path`, and leaves once its handler has begun. */
async function leave(name) {
  const client = new AbortController();
  const asked = fetch(`${url}/work/${name}`, client).then((response) => response.text());
  await server.printed(new RegExp(`${name} began`));
  client.abort();
  await assert.rejects(asked, { name: "AbortError" });
}

test("pages and routes share one copy, so a timed-out get takes nothing", async () => {
  assert.match(await get("/"), /<p>0<\/p>/);
  assert.equal(await get("/work/poll"), "1");
  assert.match(await get("/"), /<p>1<\/p>/);
});

test("a route's work stops when its client leaves", async () => {
  await leave("wait");
  await server.printed(/wait stopped: The client has gone/);
  await tasksEnded();
});

test("the loader stops a stream that makes no library call", async () => {
  await leave("stream");
  await server.printed(/stream stopped/);
  await tasksEnded();
});

test("the loader lets a handler finish its writes after its client has left", async () => {
  await leave("write");
  await server.printed(/write finished/);
  await tasksEnded();
});

test("redirect, HEAD and the edge runtime work, and leave no task", async () => {
  assert.equal((await fetch(`${url}/work/away`, { redirect: "manual" })).status, 307);
  assert.equal((await fetch(`${url}/work/stream`, { method: "HEAD" })).status, 200);
  assert.equal(await get("/edge"), "edge");
  await tasksEnded();
});

test("the browser's code is not rewritten", () => {
  const folder = `${APP}/.next/static/chunks`;
  const code = readdirSync(folder)
    .filter((name) => name.endsWith(".js"))
    .map((name) => readFileSync(`${folder}/${name}`, "utf8"))
    .join("");
  assert.deepEqual([code.includes("was clicked"), code.includes("loaderChecks")], [true, false]);
});

test("nothing was logged as an error, and there was no warning", () => assert.equal(errors, ""));
