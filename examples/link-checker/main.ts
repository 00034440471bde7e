// Checks the links of a site. Without a URL it checks a small site of its own.
import { parseArgs } from "node:util";
import { run, sleep, taskGroup } from "asyncio-ts";
import { Crawl } from "./crawl.ts";
import { withDemoSite } from "./demo-site.ts";

const USAGE = "Usage: npm run demo -- [URL] [--workers 8] [--timeout 5000]";

function refuse(problem: string): never {
  console.error(`${problem}\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  try {
    const options = { workers: { type: "string" }, timeout: { type: "string" } } as const;
    return parseArgs({ allowPositionals: true, options });
  } catch (error) {
    return refuse((error as Error).message);
  }
}

function positive(name: string, text: string | undefined, fallback: number): number {
  if (text === undefined) return fallback;
  return /^[1-9]\d*$/.test(text)
    ? Number(text)
    : refuse(`--${name} must be a whole number above 0, not "${text}".`);
}

const { values, positionals } = readArguments();
const [url] = positionals;
if (url !== undefined && !(/^https?:/i.test(url) && URL.canParse(url))) {
  refuse(`"${url}" is not an http:// or https:// URL.`);
}
const workers = positive("workers", values.workers, 8);
const pageTimeout = positive("timeout", values.timeout, url === undefined ? 1000 : 5000);

async function showProgress(crawl: Crawl) {
  const live = process.stderr.isTTY;
  try {
    for (;;) {
      process.stderr.write(live ? `\r\x1b[K${crawl.progress()}` : `${crawl.progress()}\n`);
      await sleep(live ? 100 : 500);
    }
  } finally {
    if (live) process.stderr.write("\r\x1b[K");
  }
}

async function check(start: string) {
  const crawl = new Crawl(start, pageTimeout);
  try {
    await taskGroup(async (group) => {
      for (let n = 1; n <= workers; n++)
        group.createTask(() => crawl.work(), { name: `worker-${n}` });
      group.createTask(() => showProgress(crawl), { name: "progress" });
      await crawl.finished();
      group.cancel();
    });
  } finally {
    // Ctrl-C comes through here too, once every request has been aborted.
    console.log(crawl.report());
  }
  return crawl.broken.size;
}

const broken = await run(() => (url === undefined ? withDemoSite(check) : check(url)));
if (url !== undefined && broken > 0) process.exitCode = 1;
