// Makes each way of reading a response's body a library wait.
import { HAS_PROCESS, isReadable, noop } from "../../core/support/host.js";

/** What the bodies of one response and its clones report to. */
export interface BodyOwner {
  /** True while `read` is starting one of Node's methods, which may take a reader of its own. */
  readonly starting: boolean;
  read<T>(read: () => Promise<T>): Promise<T>;
  /** `body` is now in use, in place of `replaced`. */
  track(body: ReadableStream, replaced: ReadableStream | undefined): void;
}

const WHOLE_BODY = ["text", "json", "arrayBuffer", "bytes", "blob", "formData"];

type Method = (this: unknown, ...args: unknown[]) => unknown;

function define(target: object, name: string | symbol, value: unknown): void {
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** The bodies that have been read to their end, where the host cannot tell. */
const ended = new WeakSet<ReadableStream>();

export function isOpen(body: ReadableStream | undefined): boolean {
  return body !== undefined && (isReadable(body) ?? !ended.has(body));
}

/** `bodyOf` is given for a method that reads all of that body. */
function makeWait(
  owner: BodyOwner,
  target: object,
  name: string,
  bodyOf?: () => ReadableStream,
): void {
  const read = Reflect.get(target, name) as Method | undefined;
  if (read === undefined) return;
  define(target, name, (...args: unknown[]) =>
    owner.read(() => {
      // On a locked body the call fails, and the one who has the lock reads on.
      const body = HAS_PROCESS || bodyOf?.().locked ? undefined : bodyOf?.();
      const reading = read.apply(target, args) as Promise<unknown>;
      return body === undefined ? reading : reading.finally(() => ended.add(body));
    }),
  );
}

/** Returns false for what cannot be taken over, such as a mock's stand-in for a response. */
export function ownResponse(owner: BodyOwner, response: Response): boolean {
  let body = response?.body;
  if (!(body instanceof ReadableStream) || !Object.isExtensible(response)) return false;
  ownStream(owner, body, undefined);
  for (const name of WHOLE_BODY) makeWait(owner, response, name, () => body!);
  const clone = Reflect.get(response, "clone") as Method | undefined;
  if (clone === undefined) return true;
  define(response, "clone", () => {
    const copy = clone.call(response) as Response;
    // Cloning splits the stream, and gives the original a new one too.
    if (response.body !== body) ownStream(owner, response.body!, body!);
    body = response.body;
    if (copy !== response) ownResponse(owner, copy);
    return copy;
  });
  return true;
}

function ownStream(
  owner: BodyOwner,
  body: ReadableStream,
  replaced: ReadableStream | undefined,
): void {
  owner.track(body, replaced);
  // Not every browser can iterate over a stream.
  if (typeof body.values === "function") {
    const values = body.values.bind(body);
    const iterate = (options?: { preventCancel?: boolean }) => iterator(owner, values(options));
    define(body, "values", iterate);
    define(body, Symbol.asyncIterator, iterate);
  }
  makeWait(owner, body, "pipeTo", () => body);
  const getReader = Reflect.get(body, "getReader") as Method;
  define(body, "getReader", (options?: unknown) => {
    const reader = getReader.call(body, options) as { closed: Promise<void> };
    // That fails also when the reader only lets go, so a failure says nothing of the body.
    if (!HAS_PROCESS) reader.closed.then(() => ended.add(body), noop);
    if (!owner.starting) makeWait(owner, reader, "read");
    return reader;
  });
}

function iterator(
  owner: BodyOwner,
  chunks: AsyncIterator<unknown>,
): AsyncIterableIterator<unknown> {
  const waits = {
    next: () => owner.read(() => chunks.next()),
    return: (value?: unknown) => chunks.return!(value),
  };
  // The rest of an iterator, such as its disposal, comes from the runtime's.
  return Object.setPrototypeOf(waits, Object.getPrototypeOf(chunks));
}
