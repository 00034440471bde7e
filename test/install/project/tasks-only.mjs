import { createTask, run, sleep, timeout } from "asyncio-ts";

void run(async () => {
  const task = createTask(() => timeout(60_000, () => sleep(1, "slept")));
  console.log(await task, Array.isArray(task.getStack()));
});
