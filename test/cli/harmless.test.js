// The inspector is opened only where it can be closed, and nothing else is touched.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "../support/harness.js";
import { until } from "../support/moments.js";
import { scratchFolder } from "../support/network.js";
import { cli, options, ports, withService } from "./support.js";

/** A process of the command's holds this name for as long as it may touch the program. */
const isWatched = (pid) =>
  new RegExp(`@asyncio-ts-visit-${pid}\\b`).test(readFileSync("/proc/net/unix", "utf8"));

async function outputOf({ child, ended }) {
  child.kill("SIGKILL");
  const { stdout, stderr } = await ended;
  return stdout + stderr;
}

async function refusedUnsignalled(service, pattern) {
  const { stderr, code } = await cli("ps", service.pid);
  assert.match(stderr, pattern);
  assert.match(stderr, /ASYNCIO_INSPECT=1/);
  assert.equal(code, 1);
  await service.order("isOpen");
  assert.doesNotMatch(await outputOf(service), /Debugger listening|inspector open/);
}

test("a cluster's primary is refused, and its worker is not", options, () =>
  withService(async (service) => {
    await service.order("fork");
    const [, worker] = await service.printed(/worker (\d+) began/);
    const { stderr } = await cli("ps", service.pid);
    assert.match(stderr, /cluster's primary/);
    assert.deepEqual([ports(service.pid), ports(worker)], [0, 0]);
    assert.match((await cli("ps", worker)).stdout, /sleep\(3600000\)/);
    assert.equal(ports(worker), 0);
  }),
);

test("a title that hides the flags is refused", options, () =>
  withService(async (service) => {
    await service.order("title");
    await refusedUnsignalled(service, /has set its title/);
  }),
);

for (const [flags, pattern, env] of [
  [["--inspect-publish-uid=stderr"], /could not be closed/],
  [["--inspect_publish_uid", "stderr"], /could not be closed/],
  [[], /could not be closed/, { NODE_OPTIONS: '"--inspect-publish-uid=stderr"' }],
  [["--inspect_port=127.0.0.2:0"], /would listen on 127\.0\.0\.2/],
  [[], /would listen on 127\.0\.0\.2/, { NODE_OPTIONS: '--inspect-port "127.0.0.2:0"' }],
]) {
  test(`${env?.NODE_OPTIONS ?? flags.join(" ")} is refused`, options, () =>
    withService(
      (service) => refusedUnsignalled(service, pattern),
      ["--inspect-port=0", ...flags],
      env,
    ),
  );
}

test("an env file is refused only if it has flags for the inspector", options, async (context) => {
  const file = `${scratchFolder(context)}/env`;
  const flags = ["--inspect-port=0", `--env-file=${file}`];
  writeFileSync(file, "NODE_OPTIONS=--inspect-publish-uid=stderr\n");
  await withService((service) => refusedUnsignalled(service, /may have taken flags/), flags);
  writeFileSync(file, "COLOUR=red\n");
  await withService(
    async ({ pid }) => assert.match((await cli("ps", pid)).stdout, /holder/),
    flags,
  );
});

test("an inspector that opens on an address that no flag names is closed", options, () =>
  withService(async ({ pid, order }) => {
    await order("moveInspector");
    assert.match((await cli("ps", pid)).stdout, /holder/);
    assert.equal(ports(pid), 0);
  }),
);

test("what a program opens after its own handler took the signal is left alone", options, () =>
  withService(async (service) => {
    const { pid, order, printed } = service;
    await order("ownHandler");
    const command = cli("ps", pid);
    await printed(/own handler/);
    await order("listen");
    await order("openInspector");
    assert.match((await command).stderr, /does not answer/);
    await until(() => !isWatched(pid));
    assert.equal(ports(pid), 2);
    assert.doesNotMatch(await outputOf(service), /dialled|Debugger attached/);
  }),
);

test(
  "the watch ends if the signal opens nothing, and dials no port of the program's",
  options,
  () =>
    withService(async (service) => {
      const { pid, order } = service;
      await order("openInspector");
      const command = cli("ps", pid);
      await until(() => isWatched(pid));
      await order("listen");
      assert.match((await command).stderr, /give --port/);
      await until(() => !isWatched(pid));
      assert.equal(ports(pid), 2);
      assert.doesNotMatch(await outputOf(service), /dialled|Debugger attached/);
    }),
);

test("commands that come together take turns", options, () =>
  withService(async ({ pid }) => {
    for (const { stdout } of await Promise.all([1, 2, 3].map(() => cli("ps", pid))))
      assert.match(stdout, /holder/);
    await until(() => !isWatched(pid));
    assert.equal(ports(pid), 0);
  }),
);
