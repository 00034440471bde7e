// The mistakes that debug mode names, and the stack of a waiting task.
import { createTask, Queue, run, sleep } from "asyncio-ts";

async function poll() {
  await sleep(60_000).catch(() => {});
}

await run(
  async () => {
    const task = createTask(poll, { name: "poller" });
    await Promise.race([new Queue().get(), sleep(10)]); // eslint-disable-line asyncio-ts/no-promise-combinator
    task.printStack({ file: process.stdout });
    await task.cancelAndWait();
    for (const end = Date.now() + 150; Date.now() < end;);
    await sleep(0);
  },
  { debug: true },
);
