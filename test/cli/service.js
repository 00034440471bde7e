// A program to look into. It takes orders on standard input.
import { execFileSync } from "node:child_process";
import cluster from "node:cluster";
import inspector from "node:inspector";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import * as aio from "asyncio-ts";

const [lock, jobs] = [new aio.Lock(), new aio.Queue()];

function spin(flag) {
  console.log("spinning");
  for (const end = Date.now() + 60_000; Date.now() < end && !flag?.(););
}

const ORDERS = {
  spin: () =>
    aio.createTask(
      function crunch() {
        spin();
      },
      { name: "cruncher" },
    ),
  blockOutside() {
    // It ends when the test writes to its fourth descriptor.
    execFileSync("sh", ["-c", "echo outside; read line <&3"], { stdio: ["ignore", 1, 2, 3] });
  },
  crowd() {
    for (let count = 0; count < 100_000; count++) aio.createTask(() => jobs.get());
  },
  /** Rows of like tasks, of each length up to 9. Each row differs from a plain one in one way. */
  rows() {
    const get = () => jobs.get();
    const kinds = [
      () => aio.createTask(get, { name: "other" }),
      () => aio.createTask(() => lock.acquire()),
      () => aio.createTask(() => aio.timeout(3_600_000, get)),
      () => aio.createTask(() => (aio.createTask(get, { eager: true }), get()), { eager: true }),
      () => aio.createTask(() => new Promise(() => {}), { eager: true }).cancel(),
    ];
    for (let length = 1; length <= 9; length++)
      for (const make of kinds.flatMap((kind) => [() => aio.createTask(get), kind]))
        for (let count = 0; count < length; count++) make();
  },
  ownView() {
    const tree = aio.captureTaskTree();
    console.log(`view ${JSON.stringify({ tasks: tree.tasks, text: aio.formatTaskTree(tree) })}`);
  },
  fail: () => aio.createTask(() => JSON.parse("{"), { name: "parser" }).catch(() => {}),
  stubborn: () =>
    aio.createTask(() => new Promise(() => {}), { name: "stubborn", eager: true }).cancel(),
  pool() {
    const pool = new aio.ThreadPoolExecutor({ maxWorkers: 1 });
    const job = async () => (
      console.log("job began"),
      await new Promise((end) => setTimeout(end, 60_000))
    );
    for (let count = 0; count < 3; count++) pool.submit(job);
  },
  otherLoop: () => aio.newEventLoop().createTask(() => {}, { name: "elsewhere" }),
  title: () => (process.title = "service"),
  fork() {
    cluster.setupPrimary({ exec: "test/cli/cluster-worker.js", inspectPort: 0 });
    cluster.fork();
  },
  ownHandler: () => process.on("SIGUSR1", () => console.log("own handler")),
  listen: () => createServer(() => console.log("dialled")).listen(0, "127.0.0.1"),
  openInspector: () => inspector.open(0, "127.0.0.1"),
  /** Node remembers the address, and no flag tells of it. */
  moveInspector: () => (inspector.open(0, "127.0.0.2"), inspector.close()),
  isOpen: () => console.log(`inspector ${inspector.url() === undefined ? "closed" : "open"}`),
};

await aio.run(async () => {
  aio.createTask(() => lock.hold(() => aio.sleep(3_600_000)), { name: "holder" });
  await aio.sleep(20);
  aio.createTask(() => aio.timeout(3_600_000, () => lock.acquire()), {
    name: "evil\u001b[2J\u009b\nname",
  });
  for (let count = 0; count < 10; count++)
    aio.createTask(() => jobs.get(), { name: `worker-${count}` });
  await aio.sleep(0);
  console.log("ready");
  for await (const order of createInterface({ input: process.stdin })) {
    ORDERS[order]();
    await aio.sleep(0);
    console.log(`did ${order}`);
  }
});
