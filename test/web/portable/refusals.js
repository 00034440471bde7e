import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { streamPair } from "asyncio-ts/testing";
import { real, rejects, test } from "./harness.js";

const needsNode = (what) => ({
  message: new RegExp(`^${what} needs Node\\.js, but this is the build of asyncio-ts for `),
});

real("what needs Node says so, by its name", () => {
  for (const name of ["openConnection", "runProcess", "toThread", "serveHttp"])
    assert.throws(() => Reflect.get(aio, name)(), needsNode(name));
  assert.throws(() => new aio.ThreadPoolExecutor(), needsNode("ThreadPoolExecutor"));
  assert.throws(() => streamPair(), needsNode("streamPair"));
  for (const name of ["createConnection", "addSignalHandler"])
    assert.throws(() => aio.getRunningLoop()[name](), needsNode(`loop.${name}`));
});

test("so do the options of run() that need a process", async () => {
  for (const [name, value] of Object.entries({ dumpOn: "SIGUSR2", inspectable: true, trace: "t" }))
    await rejects(
      aio.run(() => {}, { [name]: value }),
      needsNode(`The option "${name}" of run\\(\\)`),
    );
});
