// The echo server with callbacks in place of streams. Usage: echo-protocol-server.ts [port]
import { getRunningLoop, type Protocol, run, type Transport } from "asyncio-ts";

class Echo implements Protocol {
  #transport!: Transport;

  connectionMade(transport: Transport) {
    this.#transport = transport;
  }

  dataReceived(data: Buffer) {
    this.#transport.write(data);
  }

  // A client that does not read its echoes is not read from either.
  pauseWriting() {
    this.#transport.pauseReading();
  }

  resumeWriting() {
    this.#transport.resumeReading();
  }
}

await run(async () => {
  const server = await getRunningLoop().createServer(
    () => new Echo(),
    "127.0.0.1",
    Number(process.argv[2] ?? 8888),
  );
  console.log(`Listening on port ${server.addresses[0]?.port}`);
  await server.serveForever();
});
