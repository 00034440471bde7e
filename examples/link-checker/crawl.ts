import { Queue, rethrowIfCancelled, timeout, withSignal } from "asyncio-ts";
import { decodePage, linksIn } from "./links.ts";

/** The state of one check. It stays on the origin where it starts. */
export class Crawl {
  /** What is wrong with each broken URL. */
  readonly broken = new Map<string, string>();
  readonly #queue = new Queue<string>();
  /** Each URL that has been queued, with the first page that linked to it. */
  readonly #seen = new Map<string, string>();
  readonly #external = new Set<string>();
  readonly #origin: string;
  readonly #pageTimeout: number;
  #checked = 0;

  constructor(start: string, pageTimeout: number) {
    this.#origin = new URL(start).origin;
    this.#pageTimeout = pageTimeout;
    this.#add(start, start, "the command line");
  }

  /** One worker. It runs until it is cancelled. */
  async work() {
    for await (const url of this.#queue) {
      try {
        await timeout(this.#pageTimeout, () => withSignal((signal) => this.#visit(url, signal)));
      } catch (error) {
        rethrowIfCancelled(error);
        this.broken.set(url, reasonOf(error as Error));
      }
      this.#checked++;
      this.#queue.taskDone();
    }
  }

  finished() {
    return this.#queue.join();
  }

  async #visit(url: string, signal: AbortSignal) {
    // A redirect is one more link, so that it cannot lead off the origin.
    const response = await fetch(url, { signal, redirect: "manual" });
    const type = response.headers.get("content-type") ?? "";
    if (response.ok && type.includes("html")) {
      const { base, links } = linksIn(
        decodePage(new Uint8Array(await response.arrayBuffer()), type),
        url,
      );
      for (const link of links) this.#add(link, base, url);
      return;
    }
    await response.body?.cancel();
    const location = response.headers.get("location");
    if (response.status < 400 && location !== null) this.#add(location, url, url);
    else if (!response.ok) throw new Error(`HTTP ${response.status}`);
  }

  #add(link: string, base: string, page: string) {
    const url = URL.parse(link, base);
    if (url === null) return void this.broken.set(link, `not a URL, on ${page}`);
    url.hash = "";
    if (url.origin !== this.#origin) {
      if (url.protocol.startsWith("http")) this.#external.add(url.href);
    } else if (!this.#seen.has(url.href)) {
      this.#seen.set(url.href, page);
      this.#queue.putNowait(url.href);
    }
  }

  progress() {
    return `${this.#checked} of ${this.#seen.size} checked, ${this.broken.size} broken`;
  }

  report() {
    const lines = [...this.broken].map(([url, problem]) => {
      const page = this.#seen.get(url);
      return `${url}: ${problem}${page === undefined ? "" : ` (linked from ${page})`}`;
    });
    const state = this.#checked < this.#seen.size ? "Stopped early" : "Done";
    const summary = `${state}: ${this.progress()}, ${this.#external.size} on other sites not checked.`;
    return [...lines.toSorted(), summary].join("\n");
  }
}

/** `fetch` says only "fetch failed", and keeps the reason in `cause`. */
function reasonOf(error: Error) {
  return error instanceof TypeError && error.cause instanceof Error
    ? error.cause.message
    : error.message;
}
