import { AGAIN } from "../core/waits/wait.js";
import { IncompleteReadError, loneCrAdvice, overrun } from "./errors.js";
import type { Inbox, Read } from "./inbox.js";

export const LINE_FEED = 0x0a;

function undo(inbox: Inbox, bytes: Buffer): void {
  inbox.giveBack(bytes);
}

/** The argument is the most bytes to give, or a negative number for all up to the end. */
export const READ: Read<Buffer, number> = {
  name: "read",
  undo,
  attempt(inbox, most) {
    const { size } = inbox;
    if (most === 0 || (most > 0 && size > 0)) return inbox.take(Math.min(most, size));
    return inbox.exhausted() ? inbox.take(size) : AGAIN;
  },
};

export const READ_EXACTLY: Read<Buffer, number> = {
  name: "readExactly",
  undo,
  attempt(inbox, count) {
    if (inbox.size >= count) return inbox.take(count);
    if (!inbox.exhausted()) return AGAIN;
    throw new IncompleteReadError(inbox.take(inbox.size), count);
  },
};

/** As in asyncio, a line past the limit is dropped as far as it has come, so reading can go on. */
export const READ_LINE: Read<Buffer, undefined> = {
  name: "readLine",
  undo,
  attempt(inbox) {
    const { size, limit } = inbox;
    const index = inbox.indexOf(LINE_FEED, inbox.scanned);
    const length = index < 0 ? size : index;
    if (length > limit) {
      const line = inbox.take(index < 0 ? size : index + 1);
      throw overrun(limit, length, loneCrAdvice(line.subarray(0, length)));
    }
    if (index >= 0) return inbox.take(index + 1);
    inbox.scanned = size;
    return inbox.exhausted() ? inbox.take(size) : AGAIN;
  },
};

export const NEXT_LINE: Read<IteratorResult<Buffer, undefined>, undefined> = {
  name: "readLine",
  undo: (inbox, step) => step.done === true || inbox.giveBack(step.value),
  attempt(inbox) {
    const line = READ_LINE.attempt(inbox, undefined);
    if (line === AGAIN) return AGAIN;
    return line.length === 0 ? { done: true, value: undefined } : { value: line, done: false };
  },
};

/** The separators are sorted, shortest first. The match that ends first wins, so chunking cannot matter. */
export const READ_UNTIL: Read<Buffer, Buffer[]> = {
  name: "readUntil",
  undo,
  attempt(inbox, separators) {
    const { size, limit } = inbox;
    let start = -1;
    let end = Infinity;
    for (const separator of separators) {
      const index = inbox.indexOf(separator, inbox.scanned);
      if (index >= 0 && index + separator.length < end)
        [start, end] = [index, index + separator.length];
    }
    if (start > limit) throw overrun(limit, start);
    if (start >= 0) return inbox.take(end);
    // The last bytes may be the front of a separator, so they are searched again.
    inbox.scanned = Math.max(0, size + 1 - separators.at(-1)!.length);
    if (inbox.scanned > limit) throw overrun(limit, inbox.scanned);
    if (!inbox.exhausted()) return AGAIN;
    throw new IncompleteReadError(inbox.take(size), undefined);
  },
};
