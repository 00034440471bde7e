import { nameError } from "../core/support/errors.js";

/** The stream ended before a read had all that it asked for. */
export class IncompleteReadError extends Error {
  static {
    nameError(this, "IncompleteReadError");
  }

  /** The bytes that did come. They have been consumed. */
  readonly partial: Buffer;
  /** The size asked for, or `undefined` if the read was for a separator. */
  readonly expected: number | undefined;

  constructor(partial: Buffer, expected: number | undefined) {
    const wanted = expected === undefined ? "before the separator" : `of the ${expected} expected`;
    super(`The stream ended after ${partial.length} bytes, ${wanted}.`);
    this.partial = partial;
    this.expected = expected;
  }
}

/** No separator came within the reader's `limit`. */
export class LimitOverrunError extends Error {
  static {
    nameError(this, "LimitOverrunError");
  }

  /** How many bytes are known to come before any separator. */
  readonly consumed: number;

  constructor(message: string, consumed: number) {
    super(message);
    this.consumed = consumed;
  }
}

export function overrun(
  limit: number,
  consumed: number,
  advice = "Raise the limit option, or use read().",
): LimitOverrunError {
  const message = `No separator came within the limit of ${limit} bytes. ${advice}`;
  return new LimitOverrunError(message, consumed);
}

/** Advice for a line that is too long, if it has a CR that no LF can follow. */
export function loneCrAdvice(line: Buffer): string | undefined {
  return line.subarray(0, -2).includes(0x0d)
    ? 'The text has a CR with no LF after it. If that ends its lines, use lines({ newline: "any" }).'
    : undefined;
}
