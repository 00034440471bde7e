// A small HTTP/1.1 server with keep-alive. Usage: http-server.ts [port] [key.pem cert.pem]
import { readFileSync } from "node:fs";
import {
  IncompleteReadError,
  run,
  startServer,
  type StreamReader,
  type StreamWriter,
  timeout,
  TimeoutError,
} from "asyncio-ts";

const LARGEST_BODY = 10_000_000;

async function answer(reader: StreamReader, writer: StreamWriter) {
  const head = (await reader.readUntil("\r\n\r\n")).toString("latin1");
  const [method, path] = head.split(" ");
  const length = Number(/^content-length: *(\d+)/im.exec(head)?.[1] ?? 0);
  if (length > LARGEST_BODY || /^transfer-encoding:/im.test(head)) {
    writer.write("HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n");
    return false;
  }
  if (/^expect: *100-continue/im.test(head)) writer.write("HTTP/1.1 100 Continue\r\n\r\n");
  const text = `${method} ${path} with ${(await reader.readExactly(length)).length} bytes\n`;
  const headers = `HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: ${Buffer.byteLength(text)}\r\n\r\n`;
  await writer.write(method === "HEAD" ? headers : headers + text);
  return !/^connection: *close/im.test(head);
}

async function serve(reader: StreamReader, writer: StreamWriter) {
  try {
    while (await timeout(30_000, () => answer(reader, writer)));
  } catch (error) {
    if (!(error instanceof IncompleteReadError || error instanceof TimeoutError)) throw error;
  }
}

const [port = "8080", key, cert] = process.argv.slice(2);
const ssl = key && cert ? { key: readFileSync(key), cert: readFileSync(cert) } : undefined;

await run(async () => {
  const server = await startServer(serve, "127.0.0.1", Number(port), { ssl });
  console.log(`Listening on port ${server.addresses[0]?.port}`);
  await server.serveForever();
});
