import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { Future, getRunningLoop, Queue, run } from "asyncio-ts";
import { onNode, real, rejects, test } from "../support/harness.js";
import { needs, scratchFolder } from "../support/network.js";
import { python313 } from "../support/python.js";

const linux = process.platform === "linux" ? onNode : { skip: "needs Linux" };
const withPython = { ...needs(python313.command), ...linux };

const python = (code, ...args) =>
  promisify(execFile)(
    python313.command,
    [
      "-c",
      `import socket, sys\ns = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)\n${code}`,
      ...args,
    ],
    { env: python313.env, timeout: 20_000 },
  );

async function open(options) {
  const events = new Queue();
  const lost = new Future();
  const flow = [];
  const protocol = {
    datagramReceived: (data, from) => events.putNowait([String(data), from]),
    errorReceived: (error) => events.putNowait(error.code),
    pauseWriting: () => flow.push("pause"),
    resumeWriting: () => flow.push("resume"),
    connectionLost: (error) => lost.setResult(error),
  };
  const [transport] = await getRunningLoop().createDatagramEndpoint(() => protocol, {
    family: "unix",
    ...options,
  });
  return { transport, events, lost, flow };
}

real("talks to Python, and replaces the file that it left", withPython, async ({ context }) => {
  const folder = scratchFolder(context);
  const [ours, theirs] = [`${folder}/ours`, `${folder}/theirs`];
  const { transport, events, lost } = await open({ localAddr: ours });
  const peer = python(
    "s.bind(sys.argv[2])\nfor data in b'', b'x' * 100000: s.sendto(data, sys.argv[1])\nprint(*s.recvfrom(99))",
    ours,
    theirs,
  );
  assert.deepEqual(await events.get(), ["", theirs]);
  assert.deepEqual(await events.get(), ["x".repeat(100_000), theirs]);
  transport.sendTo("hello", theirs);
  assert.equal((await peer).stdout, `b'hello' ${ours}\n`);
  transport.sendTo("gone", theirs);
  assert.equal(await events.get(), "ECONNREFUSED");
  transport.close();
  assert.equal(await lost, undefined);
  assert.deepEqual(readdirSync(folder), ["theirs"]);
  await open({ localAddr: theirs });
});

for (const connected of [true, false]) {
  real(
    `a full receiver loses nothing, from a sender that is ${connected ? "" : "not "}connected`,
    linux,
    async ({ context }) => {
      const path = `${scratchFolder(context)}/s`;
      const receiver = await open({ localAddr: path });
      const { transport, flow, lost } = await open(connected ? { remoteAddr: path } : {});
      const messages = Array.from({ length: 300 }, (_, index) => String(index).padEnd(4000));
      for (const message of messages) transport.sendTo(message, path);
      assert.deepEqual(flow, ["pause"]);
      transport.close();
      for (const message of messages)
        assert.deepEqual(await receiver.events.get(), [message, undefined]);
      assert.equal(await lost, undefined);
      assert.deepEqual(flow, ["pause", "resume"]);
    },
  );
}

real(
  "a path that is taken or missing is refused, and nothing is left",
  linux,
  async ({ context }) => {
    const folder = scratchFolder(context);
    const { transport } = await open({ localAddr: `${folder}/live` });
    writeFileSync(`${folder}/file`, "");
    await rejects(open({ localAddr: `${folder}/live` }), { code: "EADDRINUSE" });
    await rejects(open({ localAddr: `${folder}/file` }), { code: "EADDRINUSE" });
    await rejects(open({ localAddr: `${folder}/new`, remoteAddr: `${folder}/none` }), {
      code: "ENOENT",
    });
    await rejects(open({ localAddr: ["127.0.0.1", 0] }), /localAddr/);
    await rejects(open({ reusePort: true }), /reusePort/);
    assert.throws(() => transport.sendTo("where?"), /sendTo\(\): to/);
    assert.deepEqual(readdirSync(folder).toSorted(), ["file", "live"]);
  },
);

test("the end of a run closes an endpoint, and removes its file", linux, async (context) => {
  const path = `${scratchFolder(context)}/s`;
  const sockets = () => readdirSync("/proc/self/fd").length;
  const main = async () => {
    const { transport } = await open({ localAddr: path });
    assert.equal(transport.getExtraInfo("sockname"), path);
    for (let count = 0; count < 100; count++) transport.sendTo("to itself", path);
    transport.abort();
    await open({ localAddr: path });
  };
  await run(main);
  const before = sockets();
  await run(main);
  assert.equal(sockets(), before);
  assert.equal(existsSync(path), false);
});
