import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { EMULATOR, onWindows, real, rejects, test } from "../support/harness.js";
import { echo, socketPath } from "../support/network.js";
import { start } from "../support/programs.js";
import { files, NODE } from "./support.js";

const LIBRARY = import.meta.resolve("asyncio-ts");

real(
  "a named pipe serves, and sees nothing of a second server on its name",
  onWindows,
  async ({ context }) => {
    const name = socketPath(context);
    let connections = 0;
    const server = await aio.startUnixServer((...ends) => (connections++, echo(...ends)), name);
    const second = aio.startUnixServer(echo, name);
    // Wine lets any number of servers have the name.
    if (EMULATOR === "wine") (await second).close();
    else await rejects(second, { code: "EADDRINUSE" });
    const [reader, writer] = await aio.openUnixConnection(name);
    await writer.write("hello\n");
    assert.equal(String(await reader.readLine()), "hello\n");
    assert.equal(connections, 1);
    assert.throws(() => writer.writeEof(), /on a Windows pipe/);
    writer.close();
    server.close();
    await server.waitClosed();
  },
);

test("debug mode gives paths from the working directory", onWindows, async (context) => {
  const path = files(context, {
    "src/main.mjs": `import * as aio from "${LIBRARY}";
      await aio.run(async () => {
        aio.createTask(() => aio.sleep(Infinity));
        await aio.sleep(0);
        console.log(aio.formatTaskTree());
      }, { debug: true });`,
  });
  const { stdout } = await start(NODE, ["src/main.mjs"], { cwd: path() }).ended;
  assert.match(stdout, / at src\\main\.mjs:3:/);
});

test(
  "the loader rewrites files at Windows paths, but none in node_modules",
  onWindows,
  async (context) => {
    const work = "async function work(step) { await step(1); await step(2); }";
    const path = files(context, {
      "my app #1/own.mjs": `export ${work}`,
      "my app #1/own.cjs": `${work}\nexports.work = work;`,
      "my app #1/own.mts": `export ${work.replace("(step)", "(step: Function)")}`,
      "my app #1/node_modules/theirs/index.js": `${work}\nexports.work = work;`,
      "my app #1/main.mjs": `import * as aio from "${LIBRARY}";
      for (const name of ["./own.mjs", "./own.cjs", "./own.mts", "theirs"]) {
        const { work } = await import(name);
        const task = aio.createTask(() => work(async (step) => (process.stdout.write(String(step)), task.cancel())));
        await aio.wait([task]);
        process.stdout.write(" ");
      }`,
    });
    const args = [
      "--import",
      import.meta.resolve("asyncio-ts/register"),
      path("my app #1/main.mjs"),
    ];
    const { stdout, stderr } = await start(NODE, args).ended;
    assert.equal(stdout, "1 1 1 12 ", stderr);
  },
);
