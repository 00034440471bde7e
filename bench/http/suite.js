import assert from "node:assert/strict";
import { execFile, fork, spawnSync } from "node:child_process";
import { once } from "node:events";
import { promisify } from "node:util";
import { compare, duration, leadOver, printTable, withSpread } from "../tools.js";

const FRAMEWORKS = ["node:http", "Fastify", "Express"];
const FORMS = ["bare", "context", "served", "loader", "controller", "timeout"];
/** Each row is a form, and the form that it is set beside. */
const ROWS = [
  ["one context and one `close` listener, over the bare server", "context", "bare"],
  ["`serveHttp`, over the bare server", "served", "bare"],
  ["`serveHttp` and the loader, over the bare server", "loader", "bare"],
  ["`serveHttp` and a `timeout`, over a controller and timer", "timeout", "controller"],
];
const FETCHES = ["Node", "Node, with a signal", "asyncio-ts"];
const CONNECTIONS = 50;
/** V8's compiler threads count as CPU time, and are busy for about this long. */
const WARM_UP = { seconds: 2, fetches: 5000 };

async function startChild(node, file, args, execArgv = []) {
  const child = fork(`http/${file}`, args, { execPath: node, execArgv });
  const exited = once(child, "exit");
  const failed = exited.then(() => assert.fail(`${file} ${args.join(" ")} has ended`));
  const next = async () => (await Promise.race([once(child, "message"), failed]))[0];
  return {
    greeting: await next(),
    ask: (message) => (child.send(message), next()),
    end: () => (child.disconnect(), exited),
  };
}

async function startServer(node, framework, form) {
  const flags = form === "loader" ? ["--import", "asyncio-ts/register"] : [];
  const server = await startChild(node, "server.js", [framework, form], flags);
  const url = `http://127.0.0.1:${server.greeting}/user`;
  assert.deepEqual(await (await fetch(url)).json(), { id: 1, name: "Ada" });
  return { ...server, url };
}

/** The server's CPU time for each request, in ns. */
async function underWrk(server, seconds) {
  const before = await server.ask("counts");
  const args = ["-t1", `-c${CONNECTIONS}`, `-d${Math.ceil(seconds)}s`, server.url];
  const { stdout } = await promisify(execFile)("wrk", args);
  const after = await server.ask("counts");
  const handled = after.handled - before.handled;
  const answered = Number(/(\d+) requests in/.exec(stdout)[1]);
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
  // Each connection may have had one request under way, at the end of this run and of the last.
  assert.ok(answered > 0 && Math.abs(handled - answered) <= 2 * CONNECTIONS, stdout);
  return (after.ns - before.ns) / handled;
}

const beside = (results, form, base) => [
  duration(results[base]),
  duration(results[form]),
  withSpread(leadOver(results, form, { ours: base })),
];

async function serverRows({ node, scale, rounds }, framework) {
  const servers = {};
  for (const form of FORMS) {
    servers[form] = await startServer(node, framework, form);
    await underWrk(servers[form], WARM_UP.seconds);
  }
  const results = await compare(FORMS, 2 * rounds - 1, (form) => underWrk(servers[form], scale));
  for (const form of FORMS) await servers[form].end();
  return ROWS.map(([title, form, base]) => [framework, title, ...beside(results, form, base)]);
}

async function fetchRows({ node, scale, rounds }) {
  const server = await startServer(node, "node:http", "bare");
  const clients = {};
  for (const whose of FETCHES) {
    clients[whose] = await startChild(node, "client.js", [whose, server.url]);
    await clients[whose].ask(WARM_UP.fetches);
  }
  const count = 10 * Math.ceil(100 * scale);
  const results = await compare(FETCHES, 3 * rounds, (whose) => clients[whose].ask(count));
  for (const child of [...Object.values(clients), server]) await child.end();
  return FETCHES.slice(0, -1).map((peer) => [peer, ...beside(results, "asyncio-ts", peer)]);
}

// The processes take short turns, since a request's time drifts by more than the differences.
export default async function (settings) {
  if (spawnSync("wrk").error) {
    console.log("Skipping the HTTP servers: wrk is not installed.");
  } else {
    const rows = [];
    for (const name of FRAMEWORKS.filter(settings.wanted))
      rows.push(...(await serverRows(settings, name)));
    printTable(
      "The server's CPU time for a JSON route with one await",
      ["Server", "What is added", "Without", "With", "Time"],
      rows,
    );
  }
  if (!settings.wanted("fetch")) return;
  printTable(
    "The client's CPU time to fetch and parse a small JSON reply",
    ["Peer", "The peer's", "Ours", "Time"],
    await fetchRows(settings),
  );
}
