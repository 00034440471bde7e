// A cancel is thrown from the wait, so `finally` runs, and may itself wait.
import { createTask, run, sleep } from "asyncio-ts";

async function work() {
  try {
    console.log("working");
    await sleep(3_600_000);
  } finally {
    await sleep(50);
    console.log("cleaned up");
  }
}

await run(async () => {
  const task = createTask(work);
  await sleep(50);
  await task.cancelAndWait();
  console.log("cancelled:", task.cancelled);
});
