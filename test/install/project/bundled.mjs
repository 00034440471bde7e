// A program to bundle. It prints what each part of the library gave it.
import * as aio from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";

const failure = (work) =>
  work().then(
    () => "no error",
    (error) => error.message,
  );

function withInnerNames(n) {
  function twice(value) {
    return 2 * value;
  }
  class Box {
    value = twice(n);
  }
  return [new Box().value, new Box().value === twice(n), typeof Box.name];
}

async function echo() {
  const server = await aio.startServer(
    async (reader, writer) => {
      writer.write(await reader.readLine());
      writer.close();
    },
    "127.0.0.1",
    0,
  );
  const [reader, writer] = await aio.openConnection("127.0.0.1", server.addresses[0].port);
  writer.write("echo\n");
  const line = String(await reader.readLine());
  writer.close();
  server.close();
  return line;
}

async function main(virtual) {
  const processes = new aio.ProcessPoolExecutor();
  const where = () => [process.pid, process.getBuiltinModule("node:worker_threads").isMainThread];
  const [thread, child] = [await aio.toThread(where), await processes.submit(where)];
  const seen = {
    timeout: await aio.timeout(1, () => aio.sleep(60_000)).catch((error) => error.name),
    virtual,
    stream: await echo(),
    subprocess: String((await aio.runProcess("printf", ["child"])).stdout),
    thread: [thread[0] === process.pid, thread[1], await aio.toThread(withInnerNames, 21)],
    process: [child[0] === process.pid, child[1], await processes.submit(withInnerNames, 21)],
    remote: await processes.submit(aio.remote("node:path", "basename"), "/a/b"),
    className: await failure(async () => new aio.LifoQueue(-1)),
    koffi: await failure(async () => aio.socketPair()),
    package: await failure(() => aio.toThread(() => import("./shout.cjs"))),
  };
  console.log(JSON.stringify(seen));
}

void runVirtual(() => aio.sleep(3_600_000, "woke")).then((woke) => aio.run(() => main(woke)));
