import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { createTask, sleep } from "asyncio-ts";

const ARTICLES = Array.from({ length: 40 }, (_, n) => `/articles/${n}`);
const TROUBLE = ["/slow", "/hangs", "/stalls-midway", "/missing", "/error", "/reset", "/moved"];

const page = (links: string[]) => links.map((link) => `<a href="${link}">${link}</a>`).join("\n");

async function respond({ url = "/" }: IncomingMessage, response: ServerResponse) {
  response.setHeader("content-type", "text/html");
  if (url === "/") return response.end(page([...TROUBLE, ...ARTICLES]));
  if (url === "/hangs") return sleep(Infinity);
  if (url === "/stalls-midway") return response.write("<p>The rest never comes");
  if (url === "/reset") return response.destroy();
  if (url === "/moved") return response.writeHead(301, { location: "/articles/0" }).end();
  if (url !== "/slow" && !ARTICLES.includes(url))
    return response.writeHead(url === "/error" ? 500 : 404).end();
  await sleep(url === "/slow" ? 300 : 100);
  return response.end(page(["/"]));
}

/** Serves a site with slow, hanging and broken pages on loopback while `use` runs. */
export async function withDemoSite<T>(use: (url: string) => Promise<T>): Promise<T> {
  const server = createServer((request, response) => {
    const task = createTask(() => respond(request, response));
    response.on("close", () => task.cancel());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    return await use(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  } finally {
    server.close().closeAllConnections();
  }
}
