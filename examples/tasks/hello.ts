import { run, sleep } from "asyncio-ts";

await run(async () => {
  console.log("Hello ...");
  await sleep(100);
  console.log("... world!");
});
