// The echo client with callbacks in place of streams. Usage: echo-protocol-client.ts [port]
import { Future, getRunningLoop, type Protocol, run } from "asyncio-ts";

await run(async () => {
  const closed = new Future<void>();
  const protocol: Protocol = {
    connectionMade(transport) {
      transport.write("Hello, world!\n");
      transport.writeEof();
    },
    dataReceived: (data) => process.stdout.write(data),
    connectionLost(error) {
      if (closed.done) return;
      if (error) closed.setException(error);
      else closed.setResult();
    },
  };
  await getRunningLoop().createConnection(
    () => protocol,
    "127.0.0.1",
    Number(process.argv[2] ?? 8888),
  );
  await closed;
});
