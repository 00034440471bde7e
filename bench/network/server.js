// Usage: server.js asyncio-ts|net echo|http|idle. Prints its port.
import net from "node:net";
import { IncompleteReadError, startServer } from "asyncio-ts";

const [library, kind] = process.argv.slice(2);
const REPLY = Buffer.from("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok");
const END = Buffer.from("\r\n\r\n");
const IDLE = 10_000;

const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
let [connections, heapAtStart] = [0, 0];
function countIdle() {
  if (++connections === IDLE) setImmediate(() => console.log((heap() - heapAtStart) / IDLE));
}

const STREAMS = {
  async echo(reader, writer) {
    while (!reader.atEof) await writer.write(await reader.read(1_000_000));
  },
  async http(reader, writer) {
    try {
      for (;;) {
        await reader.readUntil(END);
        await writer.write(REPLY);
      }
    } catch (error) {
      if (!(error instanceof IncompleteReadError || error.code)) throw error;
    }
  },
  idle: (reader, writer) => (countIdle(), STREAMS.echo(reader, writer)),
};

const CALLBACKS = {
  echo(socket) {
    socket
      .on("data", (chunk) => socket.write(chunk) || socket.pause())
      .on("drain", () => socket.resume());
  },
  http(socket) {
    let rest = Buffer.alloc(0);
    socket.on("data", (chunk) => {
      rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
      for (let end; (end = rest.indexOf(END)) >= 0; rest = rest.subarray(end + END.length))
        socket.write(REPLY);
    });
  },
  idle: (socket) => (countIdle(), CALLBACKS.echo(socket)),
};

if (library === "net") {
  const server = net.createServer({ noDelay: true }, (socket) =>
    CALLBACKS[kind](socket.on("error", () => {})),
  );
  server.listen(0, "127.0.0.1", () => console.log(server.address().port));
} else {
  console.log((await startServer(STREAMS[kind], "127.0.0.1", 0)).addresses[0].port);
}
heapAtStart = heap();
