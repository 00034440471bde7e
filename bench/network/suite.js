import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import {
  compare,
  duration,
  headline,
  leadOver,
  measure,
  printTable,
  pythons,
  ratio,
  withSpread,
} from "../tools.js";

const SECONDS = 1;

/** The CPU time of all the threads of a process, in microseconds. Linux only. */
function cpuTime(pid) {
  const nanoseconds = (thread) =>
    parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"));
  return (
    readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1000
  );
}

async function withServer([command, ...args], use) {
  const server = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
  try {
    const [port] = await once(server.stdout, "data");
    return await use(Number(String(port)), server);
  } finally {
    server.kill("SIGKILL");
    await once(server, "close");
  }
}

function wrk(port, seconds) {
  const url = `http://127.0.0.1:${port}/`;
  const text = String(
    execFileSync("wrk", ["-t1", "-c50", `-d${Math.ceil(seconds)}s`, "--latency", url]),
  );
  assert.doesNotMatch(text, /Socket errors|Non-2xx/);
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(text);
  return {
    requests: Number(/(\d+) requests in/.exec(text)[1]),
    p99: p99 * { us: 1, ms: 1e3, s: 1e6 }[unit],
  };
}

async function underLoad(command, load) {
  return withServer(command, (port, { pid }) => {
    load(port, 1);
    const before = cpuTime(pid);
    const { requests, p99 } = load(port, SECONDS);
    return { cpu: (cpuTime(pid) - before) / requests, rate: requests / SECONDS, p99 };
  });
}

export default async function ({ node, rounds, wanted }) {
  const python = pythons();
  const names = ["asyncio-ts", ...["net", "onread", ...Object.keys(python)].filter(wanted)];
  const server = (name, kind) =>
    name in python
      ? [python[name], "network/peer.py", name, kind]
      : [node, "--expose-gc", "network/server.js", name, kind];

  const echoes =
    (size, lines = 0) =>
    (port, seconds) =>
      measure([node, "network/echo-load.js", port, size, seconds, lines]);
  const loads = [
    ["Line server, 32 requests in a packet", "line", echoes(32 * 32, 32)],
    ["Line server, one request in a packet", "line", echoes(32, 1)],
    ...[1, 100].map((kib) => [`Echo of ${kib} KiB`, "echo", echoes(kib * 1024)]),
  ];
  if (spawnSync("wrk").error) console.log("Skipping HTTP: wrk is not installed.");
  else loads.push(["HTTP under wrk", "http", wrk]);
  const rows = [];
  for (const [title, kind, load] of loads) {
    const results = await compare(names, rounds, (name) => underLoad(server(name, kind), load));
    const lead = (name) => leadOver(results, name, { cost: ({ cpu }) => cpu });
    headline(title, "uvloop", duration(results["asyncio-ts"].cpu * 1000), lead("uvloop"));
    for (const [name, { cpu, rate, p99 }] of Object.entries(results)) {
      rows.push([title, name, cpu, rate, p99, name === "asyncio-ts" ? "" : withSpread(lead(name))]);
    }
  }
  printTable(
    "Servers",
    ["Load", "Server", "CPU µs a request", "Requests a second", "p99 µs", "Our lead in CPU"],
    rows,
  );

  const readers = ["lines", "readline", "readLine", ...(python.CPython ? ["CPython"] : [])];
  const lines = await compare(readers, rounds, (name) =>
    measure(
      name === "CPython"
        ? [python.CPython, "network/peer.py", name, "lines"]
        : [node, "network/lines.js", name],
    ),
  );
  printTable(
    "Reading lines, ns for each",
    ["lines()", "node:readline", "Lead", "readLine()", "CPython", "Lead"],
    [
      [
        lines.lines,
        lines.readline,
        ratio(lines.readline / lines.lines),
        lines.readLine,
        lines.CPython,
        ratio(lines.CPython / lines.readLine),
      ],
    ],
  );

  headline(
    "Read a line of text",
    "node:readline",
    duration(lines.lines),
    leadOver(lines, "readline", { ours: "lines" }),
  );

  for (const sink of ["pipe", "file"]) {
    const times = await compare(["asyncio-ts", "node"], rounds, (name) =>
      measure([node, "network/write-lines.js", name, sink]),
    );
    headline(
      `Write a short line to a ${sink}`,
      "Node's streams",
      duration(times["asyncio-ts"]),
      leadOver(times, "node"),
    );
  }

  const idle = await compare(["asyncio-ts", "net"], 1, (name) =>
    withServer(server(name, "idle"), async (port, { stdout }) => {
      const clients = spawn(node, ["network/idle-load.js", port], { stdio: "inherit" });
      const [bytes] = await once(stdout, "data");
      clients.kill();
      return Number(String(bytes));
    }),
  );
  printTable(
    "Heap for each of 10,000 idle connections, bytes",
    ["asyncio-ts", "net", "Difference"],
    [[idle["asyncio-ts"], idle.net, idle["asyncio-ts"] - idle.net]],
  );
}
