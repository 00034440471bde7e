// A worker of service.js. It ends with its primary.
import { run, sleep } from "asyncio-ts";

await run(async () => {
  console.log(`worker ${process.pid} began`);
  await sleep(3_600_000);
});
