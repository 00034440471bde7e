// Ten connections each send a message, check its echo, and send it again.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import net from "node:net";

// Given a number of lines, the message is that many requests, each a line.
const [port, size, seconds, lines] = process.argv.slice(2).map(Number);
const line = () =>
  `${randomBytes(size)
    .toString("hex")
    .slice(0, size / lines - 1)}\n`;
const message = lines
  ? Buffer.from(Array.from({ length: lines }, line).join(""))
  : randomBytes(size);
const buffer = Buffer.allocUnsafe(256 * 1024);
const latencies = [];
const end = performance.now() + seconds * 1000;

function converse() {
  let [received, sentAt] = [0, 0];
  const send = () => {
    [received, sentAt] = [0, performance.now()];
    if (sentAt < end) socket.write(message);
    else socket.end();
  };
  const callback = (count) => {
    assert.equal(buffer.compare(message, received, (received += count), 0, count), 0);
    if (received < size) return;
    latencies.push(performance.now() - sentAt);
    send();
  };
  const socket = net.connect(
    { host: "127.0.0.1", port, noDelay: true, onread: { buffer, callback } },
    send,
  );
  return once(socket, "close");
}

await Promise.all(Array.from({ length: 10 }, converse));
latencies.sort((a, b) => a - b);
console.log(
  JSON.stringify({
    requests: latencies.length * (lines || 1),
    p99: latencies[Math.floor(latencies.length * 0.99)] * 1000,
  }),
);
