// Sends each line to everyone else, and says goodbye on Ctrl-C. Usage: chat-server.ts [port]
import { run, startServer, type StreamReader, type StreamWriter } from "asyncio-ts";

const guests = new Set<StreamWriter>();
let arrivals = 0;

function tellOthers(sender: StreamWriter, text: string) {
  for (const guest of guests) {
    if (guest === sender) continue;
    // One guest who stops reading must neither hold up the room nor fill the memory.
    if (guest.transport.getWriteBufferSize() > 1_000_000) guest.abort();
    else guest.write(`${text}\n`);
  }
}

async function host(reader: StreamReader, writer: StreamWriter) {
  const name = `guest-${++arrivals}`;
  guests.add(writer);
  writer.write(`Welcome, ${name}\n`);
  try {
    for await (const line of reader.lines({ errors: "replace" }))
      tellOthers(writer, `${name}: ${line}`);
  } finally {
    guests.delete(writer);
    writer.write("Goodbye\n");
  }
}

await run(async () => {
  const server = await startServer(host, "127.0.0.1", Number(process.argv[2] ?? 8888));
  console.log(`Listening on port ${server.addresses[0]?.port}`);
  await server.serveForever();
});
