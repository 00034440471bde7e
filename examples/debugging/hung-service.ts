// A service that hangs. It prints its own task tree; so does `kill -USR2` while it runs.
import {
  formatTaskTree,
  Lock,
  openConnection,
  Queue,
  run,
  sleep,
  startServer,
  taskGroup,
  timeout,
} from "asyncio-ts";

const cache = new Lock();
const jobs = new Queue<string>();

async function refresh(port: number) {
  const [reader, writer] = await openConnection("127.0.0.1", port);
  try {
    await cache.hold(() => timeout(30_000, () => reader.readLine()));
  } finally {
    writer.close();
  }
}

await run(
  async () => {
    const silent = await startServer((reader) => reader.read(), "127.0.0.1", 0);
    await taskGroup(async (group) => {
      group.createTask(() => refresh(silent.addresses[0]!.port), { name: "refresh" });
      for (let n = 1; n <= 1000; n++) group.createTask(() => jobs.get(), { name: `worker-${n}` });
      await sleep(200);
      group.createTask(() => cache.hold(() => {}), { name: "request" });
      await sleep(1000);
      console.log(formatTaskTree());
      group.cancel();
    });
  },
  { dumpOn: "SIGUSR2" },
);
