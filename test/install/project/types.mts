import * as aio from "asyncio-ts";
import type { BullMQExecutor } from "asyncio-ts/bullmq";
import { runVirtual } from "asyncio-ts/testing";

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** Compiles only if the value has exactly the type `Expected`. */
declare function typeIs<Expected>(): <Actual>(
  value: Actual,
  ...wrong: Same<Actual, Expected> extends true ? [] : [never]
) => void;

const double = aio.remote<typeof import("./jobs.mjs"), "double">(
  new URL("./jobs.mjs", import.meta.url),
  "double",
);

export async function neverCalled(remoteExecutor: BullMQExecutor) {
  const task = aio.createTask(async () => 1);
  typeIs<[number, string, boolean]>()(await aio.gather([task, () => "a", aio.sleep(1, true)]));
  typeIs<[number | Error]>()(await aio.gather([task], { returnExceptions: true }));
  typeIs<number | null>()(await aio.race([new aio.Queue<number>().get(), aio.sleep(1, null)]));
  typeIs<number>()(await aio.waitFor(() => task, 1));
  typeIs<number>()(await runVirtual(() => aio.timeout(1, () => task)));
  typeIs<number>()(
    await aio.coroutine(function* () {
      return yield* task;
    })(),
  );
  typeIs<number>()(task.loop.time());
  typeIs<number>()(await aio.toThread(double, 1));
  const child = await aio.createSubprocessExec("ls", [], { stdout: aio.PIPE });
  typeIs<[aio.StreamReader, null]>()([child.stdout, child.stdin] as [
    typeof child.stdout,
    typeof child.stdin,
  ]);
  await using stream = await aio.connect("localhost", 1);
  typeIs<Buffer>()(await stream.readLine());
  typeIs<unknown>()(await aio.toThread(aio.remote("/jobs.js", "add"), 1, 2));
  typeIs<number>()(await remoteExecutor.submit<number>("add", 1, 2));
  for await (const sum of remoteExecutor.map<number>("add", [1])) typeIs<number>()(sum);
  remoteExecutor satisfies aio.Executor;
  task satisfies Promise<number>;

  // @ts-expect-error A promise is already running.
  aio.createTask(Promise.resolve());
  // @ts-expect-error A Task has no setters.
  task.setResult(1);
  // @ts-expect-error The job takes a number.
  await aio.toThread(double, "1");
}

console.log(String(await aio.toThread(double, 21)));
