import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { Duplex } from "node:stream";
import tls from "node:tls";
import { connect, createTask, gather, openConnection, startServer, TimeoutError } from "asyncio-ts";
import { except, foreign, real, rejects } from "../support/harness.js";
import { certificate, connected, echo, HOST, portOf } from "../support/network.js";

const ssl = certificate();
const trusting = { ssl: { ca: ssl.cert } };

async function echoes(stream) {
  stream.write("secret\n");
  assert.equal(String(await stream.readLine()), "secret\n");
  await stream.close();
}

real("the certificate and the host name are verified by default", async () => {
  const server = await startServer(echo, HOST, 0, { ssl });
  const dial = (options) => connect(HOST, portOf(server), options);
  await rejects(dial({ ssl: true }), { code: "DEPTH_ZERO_SELF_SIGNED_CERT" });
  await rejects(dial({ ...trusting, serverHostname: "other.test" }), {
    code: "ERR_TLS_CERT_ALTNAME_INVALID",
  });
  const stream = await dial(trusting);
  assert.deepEqual(
    [stream.getExtraInfo("peercert").subject.CN, stream.canWriteEof],
    ["example", false],
  );
  await echoes(stream);
  await server[Symbol.asyncDispose]();
});

real("an IP address that the certificate does not name is refused", async () => {
  const other = certificate("DNS:localhost");
  const server = await startServer(() => {}, HOST, 0, { ssl: other });
  await rejects(connect(HOST, portOf(server), { ssl: { ca: other.cert } }), {
    code: "ERR_TLS_CERT_ALTNAME_INVALID",
  });
});

real("a server that asks for client certificates serves only those that it trusts", async () => {
  let served = 0;
  const server = await startServer((...ends) => (served++, echo(...ends)), HOST, 0, {
    ssl: { ...ssl, ca: ssl.cert, requestCert: true },
  });
  for (const identity of [{}, certificate()]) {
    await connect(HOST, portOf(server), { ssl: { ca: ssl.cert, ...identity } })
      .then((stream) => stream.read())
      .catch(() => {});
  }
  await echoes(await connect(HOST, portOf(server), { ssl: { ca: ssl.cert, ...ssl } }));
  await server[Symbol.asyncDispose]();
  assert.equal(served, 1);
});

real("megabytes written before close all arrive", except("deno"), async () => {
  const [[, writer], [farReader, farWriter]] = await connected({ ssl }, trusting);
  writer.write(Buffer.alloc(20e6));
  writer.close();
  assert.equal((await farReader.read()).length, 20e6);
  await Promise.all([farWriter.close(), writer.waitClosed()]);
});

real("a handshake is bounded on both sides, and a cancelled one leaves no socket", async () => {
  const hello = foreign();
  const silent = await startServer(
    (reader) =>
      reader
        .read(1)
        .then(hello.resolve)
        .then(() => reader.read()),
    HOST,
    0,
  );
  const task = createTask(() => openConnection(HOST, portOf(silent), trusting));
  await hello.promise;
  await task.cancelAndWait();
  await rejects(
    openConnection(HOST, portOf(silent), { ...trusting, sslHandshakeTimeout: 20 }),
    TimeoutError,
  );
  silent.close();
  await silent.waitClosed();
  const strict = await startServer(echo, HOST, 0, { ssl, sslHandshakeTimeout: 20 });
  assert.equal((await (await connect(HOST, portOf(strict))).read()).length, 0);
});

for (const manner of ["never answers the close", "keeps writing", "stops reading"]) {
  real(`closing is bounded when the peer ${manner}`, async () => {
    const server = tls.createServer({ ...ssl, allowHalfOpen: true }).listen(0, HOST);
    await once(server, "listening");
    const [[peer], stream] = await Promise.all([
      once(server, "secureConnection"),
      connect(HOST, server.address().port, { ...trusting, sslShutdownTimeout: 50 }),
    ]);
    const chatter = (error) =>
      error || peer.write("more", () => setImmediate(chatter, peer.destroyed));
    peer.on("error", () => {});
    if (manner === "keeps writing") chatter();
    if (manner === "stops reading") {
      stream.write(Buffer.alloc(30e6));
      await rejects(stream.close(), /stopped reading before all was sent/);
    } else {
      await stream.close();
    }
    peer.destroy();
    server.close();
  });
}

real("startTls upgrades both sides, and what is written meanwhile is encrypted", async () => {
  const [[reader, writer], [farReader, farWriter]] = await connected();
  const upgrades = [farWriter.startTls({ ssl }), writer.startTls(trusting)];
  writer.write("early\n");
  await gather(upgrades);
  farWriter.write(await farReader.readLine());
  assert.equal(String(await reader.readLine()), "early\n");
  await rejects(writer.startTls(trusting), /without TLS/);
});

real("startTls verifies by default, and a failure aborts the connection", async () => {
  for (const [options, code] of [
    [undefined, /SELF_SIGNED/],
    [{ ...trusting, serverHostname: "other.test" }, /ALTNAME/],
  ]) {
    const [[, writer], [, farWriter]] = await connected();
    const far = farWriter.startTls({ ssl }).catch(() => {});
    await rejects(writer.startTls(options), { code });
    await Promise.all([far, writer.waitClosed()]);
  }
});

for (const victim of ["server", "client"]) {
  real(
    `plaintext that follows STARTTLS in one packet never reaches the ${victim} as if encrypted`,
    victim === "client" ? except("bun") : {},
    async () => {
      const ends = await connected();
      const options = [trusting, { ssl }];
      const [us, them] = victim === "client" ? [0, 1] : [1, 0];
      const [reader, writer] = ends[us];
      ends[them][1].write("STARTTLS\nINJECTED COMMAND\n");
      await reader.readLine();
      const theirs = ends[them][1].startTls(options[them]).catch(() => {});
      await rejects(writer.startTls(options[us]), Error);
      assert.equal(String(await reader.read().catch(() => "")), "");
      await theirs;
    },
  );
}

real("a TLS hello in the same packet as the line before it is not lost", async () => {
  const server = await startServer(
    async (reader, writer) => {
      await reader.readLine();
      await writer.startTls({ ssl });
      writer.write("upgraded");
    },
    HOST,
    0,
  );
  const raw = net.connect(portOf(server), HOST);
  let prefix = "STARTTLS\n";
  const joined = new Duplex({
    read() {},
    write(chunk, _, done) {
      raw.write(Buffer.concat([Buffer.from(prefix), chunk]), done);
      prefix = "";
    },
  });
  raw.on("data", (chunk) => joined.push(chunk));
  const client = tls.connect({ socket: joined, host: HOST, ca: ssl.cert });
  assert.equal(String(await once(client, "data")), "upgraded");
  client.destroy();
  raw.end();
  await once(raw, "close");
});

real("a client that hangs up is noticed also when its certificate is wanted", async () => {
  const [[, writer], [, farWriter]] = await connected();
  const upgrade = farWriter.startTls({ ssl: { ...ssl, requestCert: true } });
  writer.close();
  await rejects(upgrade, { code: "ECONNRESET" });
});
