// Headless Chromium, from the PATH or $CHROMIUM, for the tests and the benchmark.
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";

export const CHROMIUM =
  process.env.CHROMIUM ??
  (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync) ??
  "chromium";

/** Playwright turns off the browser's own traffic. This makes sure that only loopback is reached. */
const ARGS = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];

export async function withBrowser(use) {
  const { chromium } = await import("playwright-core");
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: ARGS });
  try {
    return await use(browser);
  } finally {
    await browser.close();
  }
}

/** Serves `files`, by path, while `use` runs. It is given the address. The page is empty by default. */
export async function withSite(files, use) {
  const server = createServer(({ url }, response) => {
    const type = url.endsWith(".js") ? "text/javascript" : "text/html";
    const body = files[url] ?? (url === "/" ? "<!doctype html>" : undefined);
    response.writeHead(body === undefined ? 404 : 200, { "content-type": `${type};charset=utf-8` });
    response.end(body);
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  try {
    return await use(`http://127.0.0.1:${server.address().port}`);
  } finally {
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  }
}

/** Runs `use` with a page that has opened a site of `files`. */
export const withPage = (files, use) =>
  withSite(files, (address) =>
    withBrowser(async (browser) => {
      const page = await browser.newPage();
      await page.goto(address);
      return use(page);
    }),
  );
