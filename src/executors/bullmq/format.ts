import { deserialize, serialize } from "node:v8";
import { node } from "../../core/support/builtins.js";

/** Raise it only together with code that still reads every earlier one: jobs outlive releases in Redis. */
const FORMAT = 1;

/** The most whole MiB whose base64 fits in a string of V8's, and in a value of Redis's. */
const MOST_MIB = 383;

/** A job's data, or its return value: a V8 serialization in base64. */
export interface Stored {
  format: number;
  payload: string;
}

/** With `reply`, the caller can fetch a result that is kept apart. The first release ignores it. */
export interface Request extends Stored {
  reply?: "parts";
}

/** The return value of a job whose result is kept apart, since BullMQ sends return values to everyone. */
export interface Receipt {
  format: number;
  parts: number;
}

export const receipt = (parts: number): Receipt => ({ format: FORMAT, parts });

export const joined = (parts: string[]): Stored => ({ format: FORMAT, payload: parts.join("") });

function checkSize(size: number): void {
  if (size > MOST_MIB * 2 ** 20)
    throw new RangeError(`${size} bytes is more than the limit of ${MOST_MIB} MiB.`);
}

/** Any of `members` that is too large by itself is refused before it is copied. */
export function pack(value: unknown, members: readonly unknown[] = []): Stored {
  for (const member of members) {
    if (typeof member === "string") checkSize(member.length);
    else if (ArrayBuffer.isView(member) || node.util.types.isArrayBuffer(member))
      checkSize(member.byteLength);
  }
  const bytes = serialize(value);
  checkSize(bytes.length);
  return { format: FORMAT, payload: bytes.toString("base64") };
}

export function unpack(stored: Stored | null | undefined): unknown {
  if (stored?.format !== FORMAT) {
    throw new TypeError(
      `The job's data has format ${stored?.format}, and this release of asyncio-ts reads format ${FORMAT}.`,
    );
  }
  return deserialize(Buffer.from(stored.payload, "base64"));
}

/** How long Redis keeps a finished job whose submitter has gone, in seconds. */
export const KEEP_SECONDS = 3600;

/** The name of the queue event that cancels a running job. */
export const CANCEL_EVENT = "asyncio-cancel";
