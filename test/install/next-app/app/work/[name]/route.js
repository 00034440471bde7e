import { once } from "node:events";
import { setTimeout as nap } from "node:timers/promises";
import { allTasks, sleep, taskHandler, timeout } from "asyncio-ts";
import { redirect } from "next/navigation";
import { jobs } from "../../../jobs";

const routes = {
  tasks: () => Response.json([...allTasks()].map(({ name }) => name)),
  away: () => redirect("/"),
  async poll() {
    await timeout(10, () => jobs.get()).catch(() => {});
    jobs.putNowait("job");
    await sleep(10);
    return Response.json(jobs.size);
  },
  async wait() {
    console.log("wait began");
    await sleep(Infinity).catch((error) => {
      console.log(`wait stopped: ${error.message}`);
      throw error;
    });
  },
  async write(request) {
    console.log("write began");
    await once(request.signal, "abort");
    await nap(1);
    console.log("write finished");
    return Response.json("written");
  },
  stream() {
    async function start(controller) {
      controller.enqueue(new TextEncoder().encode("first"));
      console.log("stream began");
      try {
        for (;;) await nap(5);
      } finally {
        console.log("stream stopped");
      }
    }
    return new Response(new ReadableStream({ start }));
  },
};

export const GET = taskHandler(async (request, { params }) => routes[(await params).name](request));
