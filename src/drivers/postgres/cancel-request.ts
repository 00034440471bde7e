// Postgres's cancel request, for postgres.js 3, whose own never says that it has landed over TLS.
import type { Socket } from "node:net";
import { PATIENCE } from "../../core/scheduling/overdue.js";
import { node } from "../../core/support/builtins.js";
import { clearTimeout, noop, setTimeout } from "../../core/support/host.js";
import type { Options } from "./internals.js";

export interface BackendKey {
  readonly pid: number;
  readonly secret: number;
}

const CANCEL_REQUEST = 80877102;
const SSL_REQUEST = 80877103;

function message(...words: number[]): Buffer {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  [bytes.length, ...words].forEach((word, index) => bytes.writeUInt32BE(word >>> 0, 4 * index));
  return bytes;
}

function secure(socket: Socket, host: string, { ssl, sslnegotiation, path }: Options): Socket {
  return node.tls.connect({
    socket,
    ...(!path && node.net.isIP(host) === 0 && { servername: host }),
    ...(sslnegotiation === "direct" && { ALPNProtocols: ["postgresql"] }),
    ...(["require", "allow", "prefer"].includes(ssl as string) && { rejectUnauthorized: false }),
    ...(typeof ssl === "object" && ssl),
  });
}

/** The server closes the socket once it has acted. */
function sendOn(socket: Socket, host: string, options: Options, key: BackendKey): Promise<void> {
  const close = (): void => void socket.destroy();
  const send = (on: Socket): void =>
    void on
      .on("error", noop)
      .on("close", close)
      .resume()
      .write(message(CANCEL_REQUEST, key.pid, key.secret));
  return new Promise((resolve) => {
    const limit = setTimeout(close, PATIENCE);
    socket.on("error", noop).on("close", () => (clearTimeout(limit), resolve()));
    if (!options.ssl) return send(socket);
    if (options.sslnegotiation === "direct") return send(secure(socket, host, options));
    socket.write(message(SSL_REQUEST));
    socket.once("data", (answer) => {
      if (answer.toString() === "S") send(secure(socket, host, options));
      else if (options.ssl === "prefer") send(socket);
      else close();
    });
  });
}

/** The driver does not say which of several hosts a connection reached. The others ignore its key. */
export async function sendCancelRequest(options: Options, key: BackendKey): Promise<void> {
  const { host: hosts, port: ports, path, socket } = options;
  if (socket) return sendOn((await socket(options)) as Socket, hosts[0]!, options, key);
  if (path) return sendOn(node.net.connect(path), hosts[0]!, options, key);
  await Promise.all(
    hosts.map((host, index) => sendOn(node.net.connect(ports[index]!, host), host, options, key)),
  );
}
