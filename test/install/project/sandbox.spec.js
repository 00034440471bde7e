// Jest runs this, in its default CommonJS mode.
const { once } = require("node:events");
const { readFile } = require("node:fs/promises");
const { runInNewContext } = require("node:vm");
const aio = require("asyncio-ts");
const { runVirtual } = require("asyncio-ts/testing");

test("every entry loads", () => {
  for (const entry of ["worker", "checks", "eslint", "plugin", "jest"])
    expect(Object.keys(require(`asyncio-ts/${entry}`))).not.toEqual([]);
  expect(typeof require("asyncio-ts/bullmq").serveJobs).toBe("function");
});

test("virtual and real time both pass", async () => {
  expect(await runVirtual(() => aio.sleep(3_600_000, "woke"))).toBe("woke");
  await expect(aio.timeout(5, () => aio.sleep(60_000))).rejects.toThrow(aio.TimeoutError);
});

test("Node's own abort error is taken for the cancel", async () => {
  let abort;
  const wait = (signal) =>
    once(new EventTarget(), "never", { signal }).catch((error) => Promise.reject((abort = error)));
  await expect(aio.timeout(5, () => aio.withSignal(wait))).rejects.toThrow(aio.TimeoutError);
  expect([abort.code, abort instanceof Error]).toEqual(["ABORT_ERR", false]);
});

test("Node's errors and promises are known for what they are", async () => {
  const missing = await readFile("missing").catch((error) => error);
  const wrong = await readFile(null).catch((error) => error);
  const group = new aio.ExceptionGroup([missing, wrong]);
  expect(group.subgroup(TypeError).errors).toEqual([wrong]);
  expect(group.split(Error)[1]).toBeUndefined();
  await aio.run(async () => {
    const loop = aio.getRunningLoop();
    const reported = new aio.Future();
    loop.setExceptionHandler((...args) => reported.setResult(args.at(-1).exception.code));
    loop.callSoon(readFile, "missing");
    expect(await reported).toBe("ENOENT");
  });
});

test("streams carry bytes of any realm", () =>
  aio.run(async () => {
    const echo = async (reader, writer) => {
      writer.write(await reader.readUntil(runInNewContext("Uint8Array.of(33)")));
      writer.close();
    };
    const server = await aio.startServer(echo, "127.0.0.1", 0);
    const [reader, writer] = await aio.openConnection("127.0.0.1", server.addresses[0].port);
    writer.write(runInNewContext("Uint8Array.of(104, 105, 33)"));
    expect(String(await reader.read())).toBe("hi!");
  }));

test("subprocesses and jobs run", () =>
  aio.run(async () => {
    expect(String((await aio.runProcess("printf", ["child"])).stdout)).toBe("child");
    await expect(aio.runProcess("printf", [], { cwd: "missing" })).rejects.toThrow(/missing/);
    expect(await aio.toThread((n) => 2 * n, 21)).toBe(42);
    await expect(aio.toThread(() => JSON.parse("{"))).rejects.toThrow(SyntaxError);
    expect(await new aio.ProcessPoolExecutor().submit(() => process.ppid)).toBe(process.pid);
  }));
