import {
  type DatagramProtocol,
  type DatagramTransport,
  getRunningLoop,
  Queue,
  run,
  type SocketAddress,
  waitFor,
} from "asyncio-ts";

class Echo implements DatagramProtocol {
  #transport!: DatagramTransport;

  connectionMade(transport: DatagramTransport) {
    this.#transport = transport;
  }

  datagramReceived(data: Buffer, from: SocketAddress) {
    this.#transport.sendTo(data, from);
  }
}

// `run` closes both endpoints.
await run(async () => {
  const loop = getRunningLoop();
  const [server] = await loop.createDatagramEndpoint(() => new Echo(), {
    localAddr: ["127.0.0.1", 0],
  });
  const replies = new Queue<Buffer>();
  const [client] = await loop.createDatagramEndpoint(
    () => ({ datagramReceived: (data) => replies.putNowait(data) }),
    { remoteAddr: server.getExtraInfo("sockname") },
  );
  client.sendTo("Hello over UDP");
  console.log(String(await waitFor(replies.get(), 5000)));
});
