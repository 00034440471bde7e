import { run, sleep, timeout, TimeoutError } from "asyncio-ts";

await run(async () => {
  try {
    await timeout(100, () => sleep(3_600_000));
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
    console.log(error.message);
  }
});
