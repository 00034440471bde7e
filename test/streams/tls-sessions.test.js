import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { connect, gather, startServer } from "asyncio-ts";
import { notEmulated, onNode, real, rejects } from "../support/harness.js";
import { certificate, connected, HOST, portOf } from "../support/network.js";
import { withKoffi } from "../support/processes.js";

const ssl = certificate();
const other = certificate("DNS:far.test");
const trusting = { ssl: { ca: ssl.cert } };

async function visit(server, session) {
  const socket = tls.connect({ host: HOST, port: portOf(server), ca: ssl.cert, ...ssl, session });
  const seen = { text: "" };
  socket.on("secureConnect", () => (seen.reused = socket.isSessionReused()));
  socket.on("session", (ticket) => (seen.session = ticket)).on("error", () => {});
  socket.on("data", (data) => (seen.text += data));
  await new Promise((resolve) => socket.on("close", resolve));
  return seen;
}

real("a verified client resumes its session, but only while it is trusted", onNode, async () => {
  const tell = async (_, writer) => writer.write(`${writer.getExtraInfo("sslObject").authorized}`);
  const options = { ...ssl, ca: [ssl.cert], requestCert: true };
  const server = await startServer(tell, HOST, 0, { ssl: options });
  const stranger = await startServer(tell, HOST, 0, { ssl: { ...options, ca: other.cert } });
  const { session } = await visit(server);
  const again = await visit(server, session);
  assert.deepEqual([again.reused, again.text], [true, "true"]);
  assert.equal((await visit(stranger, session)).text, "");
  options.ca[0] = other.cert;
  assert.equal((await visit(server, session)).text, "");
  await Promise.all([server, stranger].map((each) => each[Symbol.asyncDispose]()));
});

const FAR = { ssl: { ca: other.cert }, serverHostname: "far.test" };

real("startTls goes through a TLS proxy to the server behind it", onNode, async () => {
  const far = tls.createServer(other, (peer) => peer.pipe(peer)).listen(0, HOST);
  const proxy = tls.createServer(ssl, (peer) => {
    const onward = net.connect(far.address().port, HOST).on("error", () => {});
    peer.on("error", () => {}).on("close", () => onward.destroy());
    peer.pipe(onward).pipe(peer);
  });
  await Promise.all([once(far, "listening"), once(proxy.listen(0, HOST), "listening")]);
  const stream = await connect(HOST, proxy.address().port, trusting);
  await stream.startTls(FAR);
  const data = Buffer.alloc(3e6, "tunnelled");
  stream.write(data);
  assert.ok(data.equals(await stream.readExactly(data.length)));
  assert.equal(stream.getExtraInfo("peercert").subjectaltname, "DNS:far.test");
  await stream.close();
  const wrong = await connect(HOST, proxy.address().port, trusting);
  await rejects(wrong.startTls({ ...FAR, serverHostname: "localhost" }), /altnames/);
  await wrong.waitClosed();
  far.close();
  proxy.close();
});

for (const requestCert of [false, true]) {
  real(`a server takes TLS inside TLS, requestCert ${requestCert}`, onNode, async () => {
    const [[reader, writer], [farReader, farWriter]] = await connected({ ssl }, trusting);
    writer.write("STARTTLS\n");
    const near = writer.startTls({ ...FAR, ssl: { ...FAR.ssl, ...ssl } });
    await rejects(writer.startTls(FAR), /during another TLS handshake/);
    await farReader.readLine();
    await gather([near, farWriter.startTls({ ssl: { ...other, ca: ssl.cert, requestCert } })]);
    farWriter.write("inner");
    farWriter.close();
    assert.equal(String(await reader.read()), "inner");
    await Promise.all([writer.close(), farWriter.waitClosed()]);
  });
}

for (const [secure, upload, piece] of [
  [true, 10, 65_536],
  [true, 10, 1],
  [true, 500_000, 65_536],
  [false, 500_000, 65_536],
]) {
  const name = `${secure ? "TLS" : "TCP"}, ${upload} bytes up, pieces of ${piece} down`;
  // Only Linux says when a large upload has arrived. Elsewhere the close waits out its limit.
  real(
    `close ends an endless download: ${name}`,
    upload > 65_536
      ? { ...withKoffi, ...notEmulated("it passes on only part of TCP_INFO") }
      : onNode,
    async () => {
      let [sent, received] = [0, 0];
      const server = (secure ? tls : net).createServer({ ...ssl, allowHalfOpen: true }, (peer) => {
        const more = () =>
          peer.write(
            Buffer.alloc(piece),
            (error) => error || ((sent += piece), setImmediate(more)),
          );
        peer.on("error", () => {}).on("data", (data) => (received += data.length));
        more();
      });
      await once(server.listen(0, HOST), "listening");
      const options = secure ? { ...trusting, sslShutdownTimeout: Infinity } : {};
      const stream = await connect(HOST, server.address().port, options);
      await stream.read(1);
      stream.write(Buffer.alloc(upload));
      await stream.close();
      await once(server.close(), "close");
      assert.equal(received, upload);
      assert.ok(sent < 64e6, `${sent} bytes were sent`);
    },
  );
}
