// The route that needs no inspector. It runs on every system.
import assert from "node:assert/strict";
import { once } from "node:events";
import { chmodSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { connect } from "node:net";
import { run } from "asyncio-ts";
import { EMULATOR, onNode, posix, test, WINDOWS } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { program, start } from "../support/programs.js";
import { CLI, options, withService } from "./support.js";

const FOLDER = `asyncio-ts-${WINDOWS ? "pipes" : process.geteuid()}`;
/** The command refuses to open this inspector, so an answer has come by the socket. */
const NO_INSPECTOR = ["--inspect-port=127.0.0.2:0"];
const notUnderQemu = EMULATOR === "qemu" ? options : onNode;
const withSockets = { skip: onNode.skip || posix("sockets are files").skip };

function setting(context, more = { ASYNCIO_INSPECT: "1" }) {
  const temporary = scratchFolder(context);
  const env = { ...process.env, TMPDIR: temporary, TEMP: temporary, ...more };
  return {
    env,
    folder: `${temporary}/${FOLDER}`,
    cli: (...args) => start(process.execPath, [CLI, ...args.map(String)], { env }).ended,
  };
}

test("ps and pstree show every thread of a prepared program", onNode, (context) => {
  const { env, cli } = setting(context);
  return withService(
    async ({ pid, order }) => {
      await order("title");
      await order("pool", /job began/);
      const { stdout, stderr, code } = await cli("pstree", pid);
      assert.deepEqual([stderr, code], ["", 0]);
      assert.match(stdout, /main: .*\n├─ holder: waits for sleep\(3600000\)/);
      assert.match(stdout, /in thread \d+:\n.*a promise outside the library/);
      assert.match((await cli("ps", pid)).stdout, /holder +waiting/);
      await order("crowd");
      assert.match((await cli("pstree", pid)).stdout, /100,000 like Task-\d+/);
    },
    NO_INSPECTOR,
    env,
  );
});

test(
  "a blocked program is said to be so, with why its place is not known",
  notUnderQemu,
  (context) => {
    const { env, cli } = setting(context);
    return withService(
      async ({ pid, order }) => {
        await order("spin", /spinning/);
        const { stdout, stderr } = await cli("ps", pid);
        assert.equal(stdout, "The loop is blocked in synchronous code.\n");
        assert.match(stderr, /^Only the inspector can tell where.*(127\.0\.0\.2|only on Linux)/);
      },
      NO_INSPECTOR,
      env,
    );
  },
);

test("the inspector is used only once the program is blocked", options, (context) => {
  const { env, cli } = setting(context);
  return withService(
    async ({ pid, order, child, ended }) => {
      assert.match((await cli("ps", pid)).stdout, /holder/);
      await order("spin", /spinning/);
      assert.match((await cli("ps", pid)).stdout, /blocked in synchronous code:\n {2}spin at/);
      child.kill("SIGKILL");
      assert.equal((await ended).stderr.match(/Debugger listening/g).length, 1);
    },
    undefined,
    env,
  );
});

test("a cluster's primary and worker each answer for themselves", onNode, (context) => {
  const { env, cli } = setting(context);
  return withService(
    async ({ pid, order, printed }) => {
      await order("fork");
      const [, worker] = await printed(/worker (\d+) began/);
      assert.match((await cli("ps", pid)).stdout, /holder/);
      assert.match((await cli("pstree", worker)).stdout, /^main: waits for sleep\(3600000\).*\n$/);
    },
    NO_INSPECTOR,
    env,
  );
});

test("run's option lasts for the run, and reaches its pool's threads", onNode, async (context) => {
  const { env, cli, folder } = setting(context, {});
  const { child, printed, ended } = program(
    `await aio.run(async () => {
       aio.createTask(() => aio.toThread(async () => {
         console.log("job began");
         await new Promise((end) => setTimeout(end, 60_000));
       }));
       await new Promise((go) => process.stdin.once("data", go));
       process.stdin.resume();
     }, { inspectable: true, grace: 0 });
     console.log("run ended");
     process.stdin.on("end", () => process.exit());`,
    { env },
  );
  await printed(/job began/);
  const { stdout } = await cli("pstree", child.pid);
  assert.match(stdout, /main: [^]*in thread \d+:/);
  const ofMain = () => readdirSync(folder).filter((name) => name.startsWith(`${child.pid}-0-`));
  assert.equal(ofMain().length, 1);
  child.stdin.write("\n");
  await printed(/run ended/);
  assert.deepEqual(ofMain(), []);
  child.stdin.end();
  await ended;
});

test("listening keeps no program alive, and hides no deadlock", onNode, async (context) => {
  const { env, folder } = setting(context);
  const { stderr } = await program("await aio.run(() => new aio.Queue().get())", { env }).ended;
  assert.match(stderr, /DeadlockError/);
  assert.deepEqual(readdirSync(folder), []);
});

test("the next program clears away what a killed one left", onNode, async (context) => {
  const { env, folder, cli } = setting(context);
  let killed;
  await withService(({ pid }) => (killed = pid), NO_INSPECTOR, env);
  assert.equal(readdirSync(folder).length, 1);
  assert.match((await cli("ps", killed)).stderr, /There is no process/);
  await withService(() => assert.equal(readdirSync(folder).length, 1), NO_INSPECTOR, env);
});

test("the socket is its user's alone, and takes only known requests", withSockets, (context) => {
  const { env, folder, cli } = setting(context);
  return withService(
    async ({ pid }) => {
      assert.equal(statSync(folder).mode & 0o777, 0o700);
      const socket = connect(`${folder}/${readdirSync(folder)[0]}`);
      socket.on("data", () => assert.fail("it answered")).write("GET / HTTP/1.1\r\n\r\n");
      await once(socket, "close");
      assert.match((await cli("ps", pid)).stdout, /holder/);
      chmodSync(folder, 0o777);
      assert.equal((await cli("ps", pid)).code, 1);
    },
    NO_INSPECTOR,
    env,
  );
});

test("an unfit folder is a warning, and the program runs", withSockets, async (context) => {
  const { env, folder } = setting(context);
  mkdirSync(folder);
  chmodSync(folder, 0o755);
  for (const [TMPDIR, pattern] of [
    [env.TMPDIR, /ASYNCIO_INSPECT_FAILED.*not this user's alone/],
    [`${env.TMPDIR}/${"x".repeat(100)}`, /ASYNCIO_INSPECT_FAILED.*too long/],
  ]) {
    const source = "console.log(await aio.run(() => 7))";
    const { stdout, stderr } = await program(source, { env: { ...env, TMPDIR } }).ended;
    assert.match(stderr, pattern);
    assert.match(stdout, /7/);
  }
  assert.deepEqual(readdirSync(folder), []);
});

test("inspectable must be a boolean", () =>
  assert.rejects(
    run(() => {}, { inspectable: "yes" }),
    /run\(\): inspectable must be true or false, but got 'yes'/,
  ));
