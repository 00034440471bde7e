// A thread asks the main loop for prices, and blocks only itself while it waits.
import { getRunningLoop, remote, run, sleep, toThread } from "asyncio-ts";

const total = remote<typeof import("./jobs.ts"), "total">(
  new URL("./jobs.ts", import.meta.url),
  "total",
);

await run(async () => {
  const loop = getRunningLoop();
  const priceOf = loop.expose((item: string) => sleep(10, item.length));
  const log = loop.expose((text: string) => console.log(text));
  console.log("total:", await toThread(total, ["tea", "coffee"], priceOf, log));
});
