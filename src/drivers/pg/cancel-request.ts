import { node } from "../../core/support/builtins.js";
import { PATIENCE } from "../../core/scheduling/overdue.js";
import { clearTimeout, setTimeout } from "../../core/support/host.js";
import type { Client, Connection } from "./internals.js";

/** The `stream` option of each client's pool, which is how proxies such as Cloud SQL's are reached. */
export const streamMakers = new WeakMap<Client, unknown>();

/** A name may stand for several servers, so this goes to the very one that `client` reached. */
function socketToPeerOf(client: Client): unknown {
  const { remoteAddress, remotePort } = client.connection.stream;
  const socket = new node.net.Socket();
  if (remoteAddress === undefined || remotePort === undefined) return socket;
  const connect = socket.connect.bind(socket);
  return Object.assign(socket, { connect: () => connect(remotePort, remoteAddress) });
}

/** Sends Postgres's cancel request by the route of `client`. The server closes the connection once it has acted. */
export function sendCancelRequest(client: Client): Promise<void> {
  const { host, port, ssl, sslNegotiation } = client;
  const stream = streamMakers.get(client) ?? socketToPeerOf(client);
  const Connection = client.connection.constructor as new (options: object) => Connection;
  const connection = new Connection({ stream, ssl, sslNegotiation });
  const send = (): void => connection.cancel(client.processID, client.secretKey);
  const close = (): void => void connection.stream.destroy();
  return new Promise((resolve) => {
    const limit = setTimeout(close, PATIENCE);
    connection.on("error", close).on("sslconnect", send);
    connection.on("end", () => (clearTimeout(limit), resolve()));
    connection.on("connect", () => {
      if (!ssl) send();
      else if (sslNegotiation !== "direct") connection.requestSsl();
    });
    if (host.startsWith("/")) connection.connect(`${host}/.s.PGSQL.${port}`);
    else connection.connect(port, host);
  });
}
