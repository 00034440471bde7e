// Usage: server.js asyncio-ts|net|onread echo|line|http|idle. Prints its port.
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
  async line(reader, writer) {
    for (let line; (line = await reader.readLine()).length > 0;) await writer.write(line);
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
  line(socket) {
    let rest = Buffer.alloc(0);
    socket.on("data", (chunk) => {
      rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
      socket.cork();
      for (let end; (end = rest.indexOf(10)) >= 0; rest = rest.subarray(end + 1))
        socket.write(rest.subarray(0, end + 1));
      socket.uncork();
    });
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

/** The least that Node can do: the same callbacks, fed from one reused buffer and past its streams. */
function readingDirectly({ _handle: handle }) {
  const callback = (count) => void socket.emit("data", Buffer.from(shared.subarray(0, count)));
  const socket = new net.Socket({ handle, onread: { buffer: shared, callback } });
  return socket;
}
const shared = Buffer.allocUnsafeSlow(256 * 1024);

if (library !== "asyncio-ts") {
  const direct = library === "onread";
  const server = net.createServer({ noDelay: true, pauseOnConnect: direct }, (socket) =>
    CALLBACKS[kind]((direct ? readingDirectly(socket) : socket).on("error", () => {})),
  );
  server.listen(0, "127.0.0.1", () => console.log(server.address().port));
} else {
  console.log((await startServer(STREAMS[kind], "127.0.0.1", 0)).addresses[0].port);
}
heapAtStart = heap();
