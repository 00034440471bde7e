import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Redis } from "ioredis";
import { createTask, sleep } from "asyncio-ts";
import { BullMQExecutor, serveJobs } from "asyncio-ts/bullmq";
import { real } from "../support/harness.js";
import { HOST, needs, withRedis } from "../support/network.js";

export const MIB = 2 ** 20;

/** Redis has no event for most of what these tests wait for. */
export async function until(check) {
  while (!(await check())) await sleep(10);
}

/** A test with its own Redis and a client that looks into it. What it starts is ended after it. */
export function queueTest(name, ...rest) {
  const body = rest.pop();
  real(name, { ...needs("redis-server"), ...rest[0] }, ({ context }) =>
    withRedis(async (port) => {
      const connection = { host: HOST, port };
      const admin = new Redis(connection);
      const endings = [() => admin.quit()];
      const tools = {
        context,
        connection,
        admin,
        after: (ending) => endings.unshift(ending),
        stat: async (field) =>
          Number(new RegExp(`${field}[:=]\\D*(\\d+)`).exec(await admin.info("all"))?.[1] ?? 0),
        jobKeys: () => admin.keys("bull:tests:*-*-*"),
        caller(options) {
          const executor = new BullMQExecutor("tests", { connection, ...options });
          tools.after(() => executor.shutdown({ cancelFutures: true }));
          return executor;
        },
        serve(functions, options) {
          const task = createTask(() => serveJobs("tests", functions, { connection, ...options }));
          tools.after(() => task.done || task.cancelAndWait());
          return task;
        },
        /** A way to Redis that carries so many bytes a millisecond in each direction. */
        async slowLink(rate) {
          const proxy = createServer((near) => {
            const far = connect(port, HOST);
            for (const [from, to] of [
              [near, far],
              [far, near],
            ]) {
              from.on("error", () => {}).on("close", () => to.destroy());
              from.on("data", (data) => {
                to.write(data);
                from.pause();
                setTimeout(() => from.resume(), data.length / rate);
              });
            }
          }).listen(0, HOST);
          await once(proxy, "listening");
          tools.after(() => proxy.close());
          return { host: HOST, port: proxy.address().port };
        },
      };
      try {
        await body(tools);
      } finally {
        for (const ending of endings) await ending();
      }
    }),
  );
}
