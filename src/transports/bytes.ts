import { badArgument } from "../core/support/arguments.js";
import { isBytes } from "../core/support/realms.js";

/** What can be written: bytes, or a string as UTF-8. */
export type Data = string | Uint8Array;

export const EMPTY = Buffer.alloc(0);

export function checkData(what: string, data: unknown): void {
  if (typeof data !== "string" && !isBytes(data)) {
    throw badArgument(what, "a string, Buffer or Uint8Array", data);
  }
}

/** Bytes are not copied. */
export function toBuffer(data: Data): Buffer {
  if (typeof data === "string") return Buffer.from(data);
  return Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.length);
}

/** An error shaped like one of Node's system errors. */
export function systemError(code: string, message: string): NodeJS.ErrnoException {
  return Object.assign(new Error(message), { code });
}
