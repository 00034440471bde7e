// The reply that stands in for one that a handler did not give.
import type { ServerResponse } from "node:http";

const REASONS = { 500: "Internal Server Error", 503: "Service Unavailable" };

type Status = keyof typeof REASONS;

/** Whether `end` has been called. Under HTTP/2, `writableEnded` is also true for HEAD and after a reset. */
export function isAnswered(response: ServerResponse): boolean {
  return (response as { finished: boolean }).finished;
}

/** `methods` holds the `writeHead` and `end` to use. */
function send(response: ServerResponse, status: Status, methods: ServerResponse): void {
  for (const name of response.getHeaderNames()) response.removeHeader(name);
  if (response.req.httpVersionMajor < 2) {
    // A `writeHead` that throws leaves behind what it had read so far.
    response.statusMessage = REASONS[status];
    response.chunkedEncoding = false;
    response.strictContentLength = false;
  }
  Reflect.apply(Reflect.get(methods, "writeHead"), response, [status, { "content-length": 0 }]);
  Reflect.apply(Reflect.get(methods, "end"), response, []);
}

/** Ends a response that is still open, in whatever state it was left. Never throws. */
export function refuse(response: ServerResponse, status: Status): void {
  if (isAnswered(response)) return;
  // Middleware sees the reply if it can. Its hooks may be what failed, so the second try skips them.
  for (const methods of [response, Object.getPrototypeOf(response) as ServerResponse]) {
    if (response.headersSent) break;
    try {
      return send(response, status, methods);
    } catch {
      // The handler's own failure has been reported, and this one follows from it.
    }
  }
  if (!isAnswered(response)) response.destroy();
}
