// An iterator's `return` waits for the step that is under way, so it cannot end a source that is idle.

interface NodeReadable {
  readonly method?: unknown;
  destroy(): unknown;
  emit(event: string, error: Error): unknown;
  listenerCount(event: string): number;
}

function isNodeReadable(source: unknown): source is NodeReadable {
  return (
    typeof source === "object" &&
    source !== null &&
    "_readableState" in source &&
    "destroy" in source
  );
}

/** Node marks the iterators of `events.on`, and so of `readline`, with this. */
const OF_EVENTS = Symbol.for("nodejs.watermarkData");

/** Gives a function that makes the pending step of `iterator` fail, if its kind of source has one. */
export function interrupterOf(
  source: unknown,
  iterator: AsyncIterator<unknown>,
): ((error: Error) => void) | undefined {
  if (Object(iterator) === iterator && OF_EVENTS in iterator)
    return (error) => void iterator.throw!(error);
  if (!isNodeReadable(source)) return undefined;
  return (error) => {
    // Destroying a server's request would close its socket, where the handler has still to answer.
    if (typeof source.method !== "string") source.destroy();
    else if (source.listenerCount("error") > 0) source.emit("error", error);
  };
}

export function isWebStream(source: unknown): source is ReadableStream<unknown> {
  return Object.prototype.toString.call(source) === "[object ReadableStream]";
}

/** An iterator whose `return` ends a pending read, which that of a web stream does not. */
export function iteratorOfWebStream<T>(stream: ReadableStream<T>): AsyncIterator<T> {
  const reader = stream.getReader();
  return {
    next: () =>
      reader.read().then((step) => (step.done && reader.releaseLock(), step as IteratorResult<T>)),
    async return() {
      // The stream is closed at once. What its producer then does may take any time.
      reader.cancel().catch(() => {});
      return { done: true, value: undefined };
    },
  };
}
