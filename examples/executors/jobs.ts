// Functions that the other examples run in workers.
import { createHash } from "node:crypto";
import { closeSync, openSync, readSync } from "node:fs";
import {
  callSoonThreadsafe,
  checkCancelled,
  type ExposedHandle,
  runCoroutineThreadsafe,
} from "asyncio-ts/worker";

export function hashFile(path: string) {
  const [hash, buffer, fd] = [
    createHash("sha256"),
    Buffer.allocUnsafe(2 ** 20),
    openSync(path, "r"),
  ];
  try {
    for (let count; (count = readSync(fd, buffer)) > 0; checkCancelled())
      hash.update(buffer.subarray(0, count));
    return `${hash.digest("hex")}  ${path}`;
  } finally {
    closeSync(fd);
  }
}

export function total(
  items: string[],
  priceOf: ExposedHandle<(item: string) => Promise<number>>,
  log: ExposedHandle<(text: string) => void>,
) {
  let sum = 0;
  for (const item of items) {
    callSoonThreadsafe(log, `asking for ${item}`);
    sum += runCoroutineThreadsafe(priceOf, item).result(5000);
  }
  return sum;
}
