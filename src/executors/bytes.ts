// Values as bytes, for the way between processes.
import { node } from "../core/support/builtins.js";

/** The most bytes in one message. It is also the most that a Node stream gives in one read. */
const LARGEST = 2 ** 30;

/** How many values are looked at before the copy is made. */
const GLANCE = 256;

/** Whether `value` cannot change, can be cloned, and is far from any limit. */
export function isSlight(value: unknown): boolean {
  if (typeof value === "string") return value.length < 1024;
  return value == null || typeof value === "number" || typeof value === "boolean";
}

/** A lower bound of the size, so that a huge buffer or string is refused without being copied. */
function sizeAtAGlance(root: unknown): number {
  const values = [root];
  let size = 0;
  for (const [index, value] of values.entries()) {
    if (typeof value === "string") size += value.length;
    if (typeof value !== "object" || value === null || values.indexOf(value) < index) continue;
    if (ArrayBuffer.isView(value) || node.util.types.isArrayBuffer(value)) {
      size += value.byteLength;
    } else if (values.length < GLANCE) {
      for (const key of Array.isArray(value) ? value.keys() : Object.keys(value))
        if (values.push(Object.getOwnPropertyDescriptor(value, key)?.value) >= GLANCE) break;
    }
  }
  return size;
}

function checkSize(size: number): void {
  if (size <= LARGEST) return;
  throw new RangeError(
    `A message between processes can be at most 1 GiB, and this one has at least ${size} bytes. ` +
      "Send it in parts, or pass the path of a file.",
  );
}

export function checkAtAGlance(value: unknown): void {
  checkSize(sizeAtAGlance(value));
}

export function toBytes(value: unknown): Buffer {
  checkAtAGlance(value);
  const bytes = node.v8.serialize(value);
  checkSize(bytes.length);
  return bytes;
}
