// Usage: echo-server.ts [port]
import { run, startServer } from "asyncio-ts";

await run(async () => {
  const server = await startServer(
    async (reader, writer) => {
      while (!reader.atEof) await writer.write(await reader.read(65_536));
    },
    "127.0.0.1",
    Number(process.argv[2] ?? 8888),
  );
  console.log(`Listening on port ${server.addresses[0]?.port}`);
  await server.serveForever();
});
