import assert from "node:assert/strict";
import dns from "node:dns";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { connect } from "asyncio-ts";
import { onNode, real, rejects } from "../support/harness.js";
import { certificate, HOST } from "../support/network.js";

const CERTIFICATES = Object.fromEntries(
  ["DNS:localhost", "IP:127.0.0.1", "DNS:shop.test,DNS:xn--bcher-kva.test", "DNS:*.shop.test"].map(
    (names) => [names, certificate(names)],
  ),
);

/** Node's own server, which notes the name that each client sends. Every name leads to it. */
async function serving(context, ssl, use) {
  context.mock.method(dns.promises, "lookup", async () => [{ address: HOST, family: 4 }]);
  const server = tls.createServer(ssl, (peer) => peer.end(String(peer.servername)));
  server.on("secureConnection", (peer) => peer.on("error", () => {}).resume());
  await once(server.listen(0, HOST), "listening");
  try {
    await use(server.address().port);
  } finally {
    server.close();
  }
}

function nodeAccepts(port, options) {
  return new Promise((resolve) => {
    const socket = tls.connect({ ...options, socket: net.connect(port, HOST) });
    socket.on("secureConnect", () => (socket.destroy(), resolve(true)));
    socket.on("error", () => resolve(false));
  });
}

const WAYS = {
  connect,
  async upgrade(host, port, options) {
    const stream = await connect(host, port);
    await stream.startTls(options).catch((error) => (stream.abort(), Promise.reject(error)));
    return stream;
  },
};

const GRID = [HOST, "localhost", "Shop.Test."].flatMap((host) =>
  [undefined, HOST, "localhost", "shop.test."].flatMap((serverHostname) =>
    [undefined, "", "localhost", "a.shop.test"].map((servername) => ({
      host,
      serverHostname,
      servername,
    })),
  ),
);

for (const [names, ssl] of Object.entries(CERTIFICATES)) {
  real(`a certificate for ${names} passes only where Node takes it`, onNode, ({ context }) =>
    serving(context, ssl, async (port) => {
      const secureContext = tls.createSecureContext({ ca: ssl.cert });
      const outcomes = new Set();
      const answers = {};
      const oracle = (host, servername) =>
        (answers[`${host} ${servername}`] ??= nodeAccepts(port, {
          secureContext,
          host,
          servername,
        }));
      for (const { host, serverHostname, servername } of GRID) {
        const given = { secureContext, servername };
        const expected =
          (await oracle(serverHostname ?? host, servername)) &&
          (!serverHostname || (await oracle(serverHostname)));
        outcomes.add(expected);
        for (const [way, dial] of Object.entries(WAYS)) {
          const outcome = await dial(host, port, { ssl: given, serverHostname }).then(
            (stream) => (stream.abort(), "accepted"),
            (error) => error.code,
          );
          assert.equal(
            outcome,
            expected ? "accepted" : "ERR_TLS_CERT_ALTNAME_INVALID",
            JSON.stringify({ way, host, serverHostname, servername, outcome }),
          );
        }
      }
      assert.equal(outcomes.size, 2);
    }),
  );
}

real("the server is sent the name as certificates spell it", onNode, ({ context }) => {
  const ssl = CERTIFICATES["DNS:shop.test,DNS:xn--bcher-kva.test"];
  return serving(context, ssl, async (port) => {
    for (const [host, serverHostname, servername, sent] of [
      ["SHOP.test.", undefined, undefined, "shop.test"],
      [HOST, "shop.test.", undefined, "shop.test"],
      [HOST, undefined, "shop.test.", "shop.test"],
      ["Bücher.test.", undefined, undefined, "xn--bcher-kva.test"],
      ["shop.test", undefined, "", "false"],
    ]) {
      for (const dial of Object.values(WAYS)) {
        const stream = await dial(host, port, {
          ssl: { ca: ssl.cert, servername },
          serverHostname,
        });
        assert.equal(String(await stream.read()), sent);
        await stream.close();
      }
    }
  });
});

real("what is no name is never taken for localhost", onNode, ({ context }) => {
  const ssl = CERTIFICATES["DNS:localhost"];
  return serving(context, ssl, async (port) => {
    for (const serverHostname of [".", "localhost..", "ｌocalhost/x", "a".repeat(254)])
      await rejects(
        () => connect(HOST, port, { ssl: { ca: ssl.cert }, serverHostname }),
        RangeError,
      );
    const sock = net.connect(port, HOST);
    await rejects(() => connect({ sock, ssl: { ca: ssl.cert, servername: "" } }), /serverHostname/);
    sock.destroy();
  });
});
