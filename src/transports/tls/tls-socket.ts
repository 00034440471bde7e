// Where a TLS socket of Node's must be treated otherwise than a plain stream.
import type { Writable } from "node:stream";
import type { TLSSocket } from "node:tls";
import { setImmediate } from "../../core/support/host.js";

interface Handle {
  readonly _parent?: Handle | null;
  readonly writeQueueSize?: number;
}

const isTls = (stream: Writable): boolean => (stream as Partial<TLSSocket>).encrypted === true;

/**
 * Ends the sending half. A task may be running inside a TLS `data` event, with more records still to
 * be decrypted. OpenSSL's shutdown would take those for an error, and Node would then buffer all
 * later input and emit none of it. So a TLS socket is ended once that event is over.
 */
export function endWriting(stream: Writable): void {
  if (isTls(stream)) setImmediate(() => stream.end());
  else stream.end();
}

/**
 * Node passes on one TLS write for each turn of its loop, and queues the rest. True if that is all
 * that holds them back: the connection underneath has refused nothing.
 */
export function tlsHasRoom(stream: Writable): boolean {
  if (!isTls(stream)) return false;
  let handle = (stream as { _handle?: Handle | null })._handle?._parent;
  while (handle?._parent) handle = handle._parent;
  return handle?.writeQueueSize === 0;
}
