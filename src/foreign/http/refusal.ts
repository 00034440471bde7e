// The reply that stands in for one that a handler did not give.
import type { ServerResponse } from "node:http";

const REASONS = { 500: "Internal Server Error", 503: "Service Unavailable" };

type Status = keyof typeof REASONS;

/** Whether `end` has been called. Under HTTP/2, `writableEnded` is also true for HEAD and after a reset. */
export function isAnswered(response: ServerResponse): boolean {
  return (response as { finished: boolean }).finished;
}

function reset(response: ServerResponse, status: Status): void {
  for (const name of response.getHeaderNames()) response.removeHeader(name);
  if (response.req.httpVersionMajor >= 2) return;
  // A `writeHead` that throws leaves behind what it had read so far.
  response.statusMessage = REASONS[status];
  response.chunkedEncoding = false;
  response.strictContentLength = false;
}

/** Middleware sees the reply if it can. Its hooks may be what failed, so a second try skips them. */
function attempt(response: ServerResponse, step: (methods: ServerResponse) => unknown): boolean {
  return [response, Object.getPrototypeOf(response) as ServerResponse].some((methods) => {
    try {
      step(methods);
      return true;
    } catch {
      // The handler's own failure has been reported, and this one follows from it.
      return false;
    }
  });
}

/** Ends a response that is still open, in whatever state it was left. Never throws. */
export function refuse(response: ServerResponse, status: Status): void {
  if (isAnswered(response)) return;
  const writeHead = (methods: ServerResponse): void => {
    reset(response, status);
    Reflect.apply(Reflect.get(methods, "writeHead"), response, [status, { "content-length": 0 }]);
  };
  const sent =
    !response.headersSent &&
    attempt(response, writeHead) &&
    attempt(response, (methods) => Reflect.apply(Reflect.get(methods, "end"), response, []));
  if (!sent) response.destroy();
}
