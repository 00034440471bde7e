// The timer keeps ticking while a thread is blocked.
import { createTask, run, sleep, toThread } from "asyncio-ts";

function blockFor(ms: number) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  return "the thread is done";
}

await run(async () => {
  const ticker = createTask(async () => {
    for (;;) console.log(await sleep(100, "tick"));
  });
  const result = await toThread(blockFor, 500);
  ticker.cancel();
  console.log(result);
});
