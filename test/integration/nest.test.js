import assert from "node:assert/strict";
import { cancelFilter } from "asyncio-ts/nest";
import { onNode, posix, test } from "../support/harness.js";
import { HOST } from "../support/network.js";
import { program } from "../support/programs.js";

const options = { ...onNode, ...posix("it sends signals") };

/** Starts an app as the manual does. `hook` is its `onApplicationShutdown`, and `cleanUp` is main's. */
async function startApp({ hook = "", cleanUp = "" } = {}) {
  const running = program(`
    import { setTimeout as nap } from "node:timers/promises";
    import { Controller, Get, Module } from "@nestjs/common";
    import { NestFactory } from "@nestjs/core";
    import { cancelFilter } from "asyncio-ts/nest";
    const watched = (name, work) => (console.log(name, "began"), work.finally(() => console.log(name, "stopped")));
    class Routes {
      wait() { return watched("wait", aio.sleep(Infinity)); }
      signal() { return watched("signal", nap(1e6, 0, { signal: aio.currentSignal() })); }
      bug() { throw new Error("a real bug"); }
    }
    for (const name of ["wait", "signal", "bug"])
      Get(name)(Routes.prototype, name, Object.getOwnPropertyDescriptor(Routes.prototype, name));
    Controller()(Routes);
    class App {
      async onApplicationShutdown() { ${hook}; console.log("hook finished"); }
    }
    Module({ controllers: [Routes] })(App);
    const app = await NestFactory.create(App);
    app.useGlobalFilters(cancelFilter(app));
    app.enableShutdownHooks();
    await app.listen(0, "${HOST}");
    await aio.run(async () => {
      console.log("port", app.getHttpServer().address().port, "open");
      try {
        await aio.serveHttp(app.getHttpServer(), { shutdownTimeout: 20 });
      } finally { ${cleanUp}; console.log("main finished"); }
    });`);
  const [, port] = await running.printed(/port \D*?(?:\d\dm)?(\d{3,}).* open/);
  return { ...running, ask: (path, init) => fetch(`http://${HOST}:${port}/${path}`, init) };
}

test(
  "NestJS logs a bug and no cancel, answers 503 at shutdown, and finishes its hooks",
  options,
  async () => {
    const app = await startApp({ hook: "await nap(500)" });
    const client = new AbortController();
    const left = Promise.allSettled(["wait", "signal"].map((path) => app.ask(path, client)));
    await Promise.all([app.printed(/wait began/), app.printed(/signal began/)]);
    client.abort();
    await Promise.all([left, app.printed(/wait stopped/), app.printed(/signal stopped/)]);
    assert.equal((await (await app.ask("bug")).json()).statusCode, 500);
    const last = app.ask("wait");
    await app.printed(/wait began[^]*wait began/);
    app.child.kill("SIGTERM");
    const response = await last;
    assert.deepEqual([response.status, (await response.json()).statusCode], [503, 503]);
    const { stdout, stderr, signal } = await app.ended;
    assert.match(stdout, /hook finished/);
    assert.match(stderr, /a real bug/);
    assert.deepEqual([stderr.match(/ERROR/g).length, signal], [1, "SIGTERM"]);
  },
);

test("hooks that finish first do not cut main's cleanup short", options, async () => {
  const app = await startApp({ cleanUp: "await aio.sleep(300)" });
  app.child.kill("SIGTERM");
  const { stdout, stderr, signal } = await app.ended;
  assert.match(stdout, /hook finished\nmain finished/);
  assert.deepEqual([stderr, signal], ["", "SIGTERM"]);
});

test("cancelFilter needs the app", () => {
  assert.throws(() => cancelFilter(Promise.resolve()), /await NestFactory.create/);
});
