import assert from "node:assert/strict";
import { once } from "node:events";
import { closeSync, readSync, writeSync } from "node:fs";
import { Socket } from "node:net";
import { Worker } from "node:worker_threads";
import { getRunningLoop, Queue, socketPair } from "asyncio-ts";
import { foreign, real, test } from "../support/harness.js";
import { openDescriptors, withKoffi } from "../support/processes.js";

const pairs = (count) =>
  Array.from({ length: count }, () => socketPair().map((sock) => sock.detach()));

real("each of 1,100 readers that are ready together gets its own byte", withKoffi, async () => {
  const [loop, heard, before] = [getRunningLoop(), new Queue(), openDescriptors()];
  const all = pairs(1100);
  for (const [index, [ours, theirs]] of all.entries()) {
    loop.addReader(ours, () => heard.putNowait([index, readSync(ours, Buffer.alloc(9))]));
    writeSync(theirs, "x");
  }
  const counts = [];
  while (counts.length < all.length) counts.push(await heard.get());
  assert.deepEqual(new Map(counts), new Map(all.map((_, index) => [index, 1])));
  for (const [ours] of all) assert.equal(loop.removeReader(ours), true);
  for (const fd of all.flat()) closeSync(fd);
  assert.equal(openDescriptors(), before);
});

real("among many sockets, just those that Node has now are refused", withKoffi, async () => {
  const loop = getRunningLoop();
  const refused = (fd) => {
    try {
      loop.addReader(fd, () => {});
      return !loop.removeReader(fd);
    } catch (error) {
      return error.code === "EEXIST";
    }
  };
  for (let round = 0; round < 2; round++) {
    const all = pairs(50);
    assert.deepEqual(all.flat().filter(refused), []);
    const sockets = all.map((pair) => new Socket({ fd: pair[round], readable: false }));
    assert.deepEqual(
      all.flat().filter(refused),
      all.map((pair) => pair[round]),
    );
    for (const pair of all) closeSync(pair[1 - round]);
    await Promise.all(sockets.map((socket) => once(socket.destroy(), "close")));
  }
});

real("the report of a closed descriptor names its handle", withKoffi, async () => {
  const [loop, [sock], reported] = [getRunningLoop(), socketPair(), foreign()];
  loop.setExceptionHandler((_, context) => reported.resolve(context));
  const fd = sock.detach();
  loop.addWriter(fd, () => {});
  closeSync(fd);
  assert.equal((await reported.promise).handle.cancelled, true);
});

test("a Worker may be terminated in the middle of its descriptor calls", withKoffi, async () => {
  const source = `(async () => {
    const aio = await import(${JSON.stringify(import.meta.resolve("asyncio-ts"))});
    const [loop, [a, b]] = [aio.getRunningLoop(), aio.socketPair()];
    for (let round = 0; ; round++) {
      loop.addWriter(b.fd, () => {});
      await loop.sockSendAll(a, "x");
      await loop.sockRecv(b, 1);
      if (round === 20) require("node:worker_threads").parentPort.postMessage("busy");
    }
  })()`;
  for (let round = 0; round < 5; round++) {
    const worker = new Worker(source, { eval: true });
    await once(worker, "message");
    assert.equal(await worker.terminate(), 1);
  }
});
