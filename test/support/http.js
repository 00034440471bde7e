import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as nodeSleep } from "node:timers/promises";
import { allTasks, createTask, serveHttp } from "asyncio-ts";
import { HOST } from "./network.js";

const ports = new WeakMap();
const moduleOf = (server) => (server instanceof https.Server ? https : http);

/** Waits in a foreign promise, at least once, until `done()`. */
export async function until(done) {
  const patience = performance.now() + 20_000;
  do {
    if (performance.now() > patience) throw new Error(`Never true: ${done}`);
    await nodeSleep(1);
  } while (!done());
}

export const requestTasks = () => [...allTasks()].filter(({ name }) => name.includes(" /"));
export const tasksEnded = () => until(() => requestTasks().length === 0);

/** Serves in a task that also calls `listen`, and shuts down after `use`. */
export async function serving(server, use, options) {
  const task = createTask(() => serveHttp(server.listen(0, HOST), options), { name: "server" });
  const agent = new (moduleOf(server).Agent)({ keepAlive: true });
  await once(server, "listening");
  const { port } = server.address();
  ports.set(server, port);
  try {
    await use({ task, agent, port });
  } finally {
    agent.destroy();
    if (task.cancelling === 0) task.cancel();
    await until(() => task.done);
  }
}

/** Sends a request. Its `reply` gives the status, headers and text, or the error's code. */
export function ask(server, path, { body, agent = false } = {}) {
  const request = moduleOf(server).request({
    host: HOST,
    port: ports.get(server),
    path,
    agent,
    rejectUnauthorized: false,
    method: body === undefined ? "GET" : "POST",
    headers: { "content-type": "application/json" },
  });
  request.on("error", () => {});
  request.end(body && JSON.stringify(typeof body === "string" ? { body } : body));
  request.reply = once(request, "response")
    .then(async ([response]) => ({
      status: response.statusCode,
      headers: response.headers,
      text: await text(response),
    }))
    .catch(({ code }) => ({ code }));
  return request;
}

export const GET = (path, headers = "") => `GET ${path} HTTP/1.1\r\nHost: a\r\n${headers}\r\n`;

/** A socket that sends `sent`. Its `received` gives all that came, once it has closed. */
export function rawClient(port, sent) {
  const socket = connect(port, HOST).on("error", () => {});
  let received = "";
  socket.on("data", (chunk) => (received += chunk)).write(sent);
  socket.received = new Promise((resolve) => socket.on("close", () => resolve(received)));
  return socket;
}
