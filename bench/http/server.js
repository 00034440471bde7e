// Usage: node server.js <framework> <form>. Sends its port, and answers each message with its counts.
import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { createServer } from "node:http";

const [framework, form] = process.argv.slice(2);
const library = ["served", "timeout", "loader"].includes(form) && (await import("asyncio-ts"));
if (form === "loader") library.assertLoader();

let handled = 0;

async function findUser(signal) {
  signal?.throwIfAborted();
  return { id: ++handled % 10, name: "Ada" };
}

async function withController() {
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), 5000);
  try {
    return await findUser(controller.signal);
  } finally {
    clearTimeout(timer);
  }
}

const withTimeout = () => library.timeout(5000, () => findUser());
const load = { controller: withController, timeout: withTimeout }[form] ?? findUser;

const SERVERS = {
  "node:http": () =>
    createServer(async (_request, response) => {
      const user = await load();
      response.setHeader("content-type", "application/json");
      response.end(JSON.stringify(user));
    }),
  async Fastify() {
    const app = (await import("fastify")).default();
    app.get("/user", async () => await load());
    await app.ready();
    return app.server;
  },
  async Express() {
    const app = (await import("express")).default();
    app.get("/user", async (_request, response) => void response.json(await load()));
    return createServer(app);
  },
};

/** The least that any library must do to cancel a request whose client leaves. */
function addContext(server) {
  const storage = new AsyncLocalStorage();
  const [listener] = server.listeners("request");
  server.removeAllListeners("request").on("request", (request, response) => {
    const context = { closed: false };
    response.on("close", () => (context.closed = true));
    storage.run(context, listener, request, response);
  });
}

const server = await SERVERS[framework]();
if (form === "context") addContext(server);
await once(server.listen(0, "127.0.0.1"), "listening");
process.on("disconnect", () => process.exit());
process.on("message", () => {
  const { user, system } = process.cpuUsage();
  process.send({ handled, ns: (user + system) * 1000 });
});
if (library) void library.run(() => library.serveHttp(server));
process.send(server.address().port);
