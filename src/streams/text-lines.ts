import { constants, isAscii, isUtf8 } from "node:buffer";
import type { TextDecoder } from "node:util";
import { checkOptions, checkString, outOfRange } from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";
import { currentScope } from "../core/scheduling/current.js";
import { AGAIN, finished } from "../core/waits/wait.js";
import { EMPTY } from "../transports/bytes.js";
import { loneCrAdvice, overrun } from "./errors.js";
import type { Inbox, Read } from "./inbox.js";
import { LINE_FEED } from "./reads.js";

export interface LinesOptions {
  /**
   * An encoding that `TextDecoder` knows, such as `"windows-1252"` or `"shift_jis"`. The default is
   * UTF-8. A byte-order mark overrides it.
   */
  encoding?: string | undefined;
  /** What to do with bytes that are not valid in the encoding. The default, `"strict"`, throws. */
  errors?: "strict" | "replace" | undefined;
  /** What ends a line. The default, `"lf"`, is LF or CRLF. With `"any"`, so does a lone CR. */
  newline?: "lf" | "any" | undefined;
}

/**
 * Write a step with `value` first. V8 knows that shape as its own, and resolves a promise with it
 * without looking for a `then`.
 */
type Step = IteratorResult<string, undefined>;

/** Longest first, since the mark of UTF-32LE begins with that of UTF-16LE. */
const MARKS = Object.entries({
  "utf-32le": [0xff, 0xfe, 0, 0],
  "utf-32be": [0, 0, 0xfe, 0xff],
  "utf-8": [0xef, 0xbb, 0xbf],
  "utf-16le": [0xff, 0xfe],
  "utf-16be": [0xfe, 0xff],
});

/** The most that is decoded at once. A line that is kept holds on to no more than this. */
const BLOCK = 16 * 1024;

const CARRIAGE_RETURN = 0x0d;

function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  try {
    return new node.util.TextDecoder(encoding, { fatal, ignoreBOM: true });
  } catch {
    throw outOfRange(
      "lines(): encoding",
      'one that TextDecoder knows, such as "windows-1252"',
      encoding,
    );
  }
}

/** What the iterators of one reader share. */
export interface TextState {
  /** The encoding that the byte-order mark named; `null` if there was none. */
  marked: string | null | undefined;
  linesRead: number;
}

/** Takes one line at a time from the reader, so that other reads can follow any of them. */
export class TextLines implements AsyncIterableIterator<string, undefined> {
  readonly #inbox: Inbox;
  readonly #state: TextState;
  readonly #named: boolean;
  readonly #anyNewline: boolean;
  #decoder: TextDecoder;
  /** The decoder's encoding, once the start of the text has been looked at. */
  #encoding: string | undefined;
  /** It is UTF-8 with LF endings, so ASCII can be cut from blocks. */
  #plain = false;
  /** A stretch of `#blockOf`, from `#blockStart`, that is plain ASCII; or empty. */
  #block = "";
  #blockOf: Buffer = EMPTY;
  #blockStart = 0;
  #blockEnd = 0;

  static readonly #NEXT: Read<Step, TextLines> = {
    name: "lines",
    attempt: (_, lines) => lines.#attempt(),
    undo(inbox, step, lines) {
      if (step.done === true) return;
      lines.#state.linesRead--;
      inbox.giveBack(lines.#lastOf.subarray(lines.#lastStart, lines.#lastEnd));
    },
  };
  #lastOf: Buffer = EMPTY;
  #lastStart = 0;
  #lastEnd = 0;

  constructor(inbox: Inbox, state: TextState, options: LinesOptions) {
    checkOptions("lines()", options, ["encoding", "errors", "newline"]);
    const { encoding = "utf-8", errors = "strict", newline = "lf" } = options;
    checkString("lines(): encoding", encoding);
    if (errors !== "strict" && errors !== "replace")
      throw outOfRange("lines(): errors", '"strict" or "replace"', errors);
    if (newline !== "lf" && newline !== "any")
      throw outOfRange("lines(): newline", '"lf" or "any"', newline);
    this.#anyNewline = newline === "any";
    this.#inbox = inbox;
    this.#state = state;
    this.#named = options.encoding !== undefined;
    this.#decoder = decoderFor(encoding === "utf16le" ? "utf-16le" : encoding, errors === "strict");
  }

  next(): Promise<Step> {
    const inbox = this.#inbox;
    const scope = currentScope();
    // A whole line of ASCII is there, and nothing else would happen in `perform`.
    const line =
      this.#plain && inbox.idle && scope.pendingCancel() === undefined
        ? this.#fromBlock()
        : undefined;
    if (line === undefined) return inbox.perform(TextLines.#NEXT, this);
    inbox.taken();
    return finished(scope, { value: line, done: false }, this.#undo);
  }

  readonly #undo = (step: Step): void => TextLines.#NEXT.undo(this.#inbox, step, this);

  [Symbol.asyncIterator](): this {
    return this;
  }

  #attempt(): Step | typeof AGAIN {
    const inbox = this.#inbox;
    if (this.#encoding === undefined && !this.#settleEncoding()) return AGAIN;
    if (this.#plain && inbox.scanned === 0) {
      const line = this.#fromBlock();
      if (line !== undefined) return { value: line, done: false };
    }
    const unit = this.#encoding!.startsWith("utf-16") ? 2 : 1;
    const index =
      unit === 1 && !this.#anyNewline
        ? inbox.indexOf(LINE_FEED, inbox.scanned)
        : this.#findEnd(unit);
    const length = index < 0 ? inbox.size : index;
    if (length > inbox.limit || length > constants.MAX_STRING_LENGTH) throw this.#tooLong(length);
    let ending = index < 0 ? 0 : unit;
    if (this.#anyNewline && index >= 0 && this.#codeAt(index, unit) === CARRIAGE_RETURN) {
      // Only the next character tells whether this is half of a CRLF.
      inbox.scanned = index;
      if (index + 2 * unit > inbox.size) {
        if (!inbox.exhausted()) return AGAIN;
      } else if (this.#codeAt(index + unit, unit) === LINE_FEED) ending += unit;
    }
    if (index < 0) {
      inbox.scanned = length - (length % unit);
      if (!inbox.exhausted()) return AGAIN;
      if (length === 0) return { done: true, value: undefined };
    }
    const line = this.#decode(inbox.bytes.subarray(inbox.start, inbox.start + length));
    this.#consume(length + ending);
    return { value: line.endsWith("\r") ? line.slice(0, -1) : line, done: false };
  }

  /** In ASCII a character is a byte, so many lines can be cut from one decoded block. */
  #fromBlock(): string | undefined {
    const { bytes, start, limit } = this.#inbox;
    if (bytes !== this.#blockOf || start >= this.#blockEnd) {
      const block = bytes.subarray(start, start + BLOCK);
      this.#block = isAscii(block) ? block.toString("latin1") : "";
      this.#blockOf = bytes;
      this.#blockStart = start;
      this.#blockEnd = start + block.length;
    }
    const from = start - this.#blockStart;
    const end = from < 0 ? -1 : this.#block.indexOf("\n", from);
    if (end < 0 || end - from > limit) return undefined;
    this.#consume(end + 1 - from);
    return this.#block.slice(
      from,
      end > from && this.#block.charCodeAt(end - 1) === CARRIAGE_RETURN ? end - 1 : end,
    );
  }

  #consume(count: number): void {
    const inbox = this.#inbox;
    // Storing an object costs a write barrier, and this one seldom changes.
    if (this.#lastOf !== inbox.bytes) this.#lastOf = inbox.bytes;
    this.#lastStart = inbox.start;
    this.#lastEnd = inbox.start + count;
    this.#state.linesRead++;
    inbox.skip(count);
  }

  #codeAt(index: number, unit: number): number {
    const { bytes, start } = this.#inbox;
    if (unit === 1) return bytes[start + index]!;
    return this.#encoding === "utf-16le"
      ? bytes.readUInt16LE(start + index)
      : bytes.readUInt16BE(start + index);
  }

  #findEnd(unit: number): number {
    const { size, scanned } = this.#inbox;
    for (let at = scanned; at + unit <= size; at += unit) {
      const code = this.#codeAt(at, unit);
      if (code === LINE_FEED || (code === CARRIAGE_RETURN && this.#anyNewline)) return at;
    }
    return -1;
  }

  #tooLong(length: number): Error {
    const { bytes, start, limit } = this.#inbox;
    if (length <= limit)
      return overrun(constants.MAX_STRING_LENGTH, length, "No string can be longer. Use read().");
    const line = bytes.subarray(start, start + length);
    return overrun(limit, length, this.#anyNewline ? undefined : loneCrAdvice(line));
  }

  #decode(bytes: Buffer): string {
    if (this.#encoding === "utf-8") {
      const text = bytes.toString();
      if (this.#decoder.fatal && text.includes("\uFFFD") && !isUtf8(bytes))
        throw this.#undecodable();
      return text;
    }
    try {
      // In one call, some versions of Node decode windows-1252 as if it were Latin-1.
      return this.#decoder.decode(bytes, { stream: true }) + this.#decoder.decode();
    } catch {
      throw this.#undecodable();
    }
  }

  #undecodable(): TypeError {
    return new TypeError(
      `Line ${this.#state.linesRead + 1} is not valid ${this.#encoding}. Name its encoding, as in ` +
        'lines({ encoding: "windows-1252" }), or pass errors: "replace".',
    );
  }

  /** Looks for a byte-order mark. Returns false while the bytes so far could be the front of one. */
  #settleEncoding(): boolean {
    const inbox = this.#inbox;
    const state = this.#state;
    if (state.marked === undefined) {
      const head = inbox.bytes.subarray(inbox.start, inbox.start + 4);
      const possible = MARKS.filter(([, mark]) =>
        mark.every((byte, at) => (head[at] ?? byte) === byte),
      );
      if (possible.some(([, mark]) => mark.length > head.length) && !inbox.exhausted())
        return false;
      const [name = null, mark = []] = possible.find((each) => each[1].length <= head.length) ?? [];
      if (name?.startsWith("utf-32"))
        throw new TypeError(`The text is ${name}, which lines() cannot decode.`);
      if (name === null && !this.#named && this.#decoder.fatal) refuseUnmarkedUtf16(head);
      state.marked = name;
      inbox.skip(mark.length);
    }
    if (state.marked !== null) this.#decoder = decoderFor(state.marked, this.#decoder.fatal);
    this.#encoding = this.#decoder.encoding;
    this.#plain = this.#encoding === "utf-8" && !this.#anyNewline;
    return true;
  }
}

/** Such text is valid UTF-8 too, and would come out with a NUL between all its letters. */
function refuseUnmarkedUtf16(head: Buffer): void {
  const zeros = [...head].map((byte) => (byte === 0 ? "0" : "x")).join("");
  if (zeros !== "x0x0" && zeros !== "0x0x") return;
  const encoding = zeros === "x0x0" ? "utf-16le" : "utf-16be";
  throw new TypeError(
    `The text looks like UTF-16 without a byte-order mark. Use lines({ encoding: "${encoding}" }).`,
  );
}
