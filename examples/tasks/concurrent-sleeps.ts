// The same two sleeps, one after the other and then side by side.
import { getRunningLoop, run, sleep, taskGroup } from "asyncio-ts";

async function say(word: string, ms: number) {
  console.log(await sleep(ms, word));
}

async function timed(label: string, body: () => Promise<unknown>) {
  const start = getRunningLoop().time();
  await body();
  console.log(`${label}: ${Math.round(getRunningLoop().time() - start)} ms`);
}

await run(async () => {
  await timed("sequential", async () => {
    await say("slow", 200);
    await say("quick", 100);
  });
  await timed("concurrent", () =>
    taskGroup((group) => {
      group.createTask(() => say("slow", 200));
      group.createTask(() => say("quick", 100));
    }),
  );
});
