import { deserialize, serialize } from "node:v8";

/** Raise it only together with code that still reads every earlier one: jobs outlive releases in Redis. */
const FORMAT = 1;

/** A job's data, or its return value: a V8 serialization in base64. */
export interface Stored {
  format: number;
  payload: string;
}

export function pack(value: unknown): Stored {
  return { format: FORMAT, payload: serialize(value).toString("base64") };
}

export function unpack(stored: Stored | null | undefined): unknown {
  if (stored?.format !== FORMAT) {
    throw new TypeError(
      `The job's data has format ${stored?.format}, and this release of asyncio-ts reads format ${FORMAT}.`,
    );
  }
  return deserialize(Buffer.from(stored.payload, "base64"));
}

/** The name of the queue event that cancels a running job. */
export const CANCEL_EVENT = "asyncio-cancel";
