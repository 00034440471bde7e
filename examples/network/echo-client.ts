// Usage: echo-client.ts [port]
import { openConnection, run } from "asyncio-ts";

await run(async () => {
  const [reader, writer] = await openConnection("127.0.0.1", Number(process.argv[2] ?? 8888));
  try {
    await writer.write("Hello, world!\n");
    process.stdout.write(await reader.readLine());
  } finally {
    await writer.close();
  }
});
