import type { FileHandle } from "node:fs/promises";
import {
  badArgument,
  checkInteger,
  checkLimit,
  checkOptions,
} from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { waitForPromise } from "../../core/waits/outside.js";
import { Transport } from "../transport.js";

export interface SendFileOptions {
  /** Where in the file to start. The default is 0. */
  offset?: number | undefined;
  /** The most bytes to send. The default is the rest of the file. */
  count?: number | undefined;
}

const CHUNK = 256 * 1024;

/** Node has no `sendfile`, so the file goes through one buffer at a time. */
export async function copyFileTo(
  transport: Transport,
  file: string | URL | FileHandle,
  options: SendFileOptions,
): Promise<number> {
  if (!(transport instanceof Transport))
    throw badArgument("sendFile(): transport", "a Transport", transport);
  checkOptions("sendFile()", options, ["offset", "count"]);
  const { offset = 0, count = Infinity } = options;
  checkInteger("sendFile(): offset", offset, 0);
  checkLimit("sendFile(): count", count, 0);
  const isPath = typeof file === "string" || file instanceof URL;
  if (!isPath && typeof file?.read !== "function")
    throw badArgument("sendFile(): file", "a path or a FileHandle", file);
  if (!transport.closing) transport.checkWritable("sendFile()");
  transport.sendingFile = true;
  let opened: FileHandle | undefined;
  try {
    const handle = isPath ? (opened = await node.fs.promises.open(file)) : file;
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK, count));
    for (let sent = 0; ;) {
      const size = Math.min(CHUNK, count - sent);
      const { bytesRead } = await waitForPromise("a file to be read", () =>
        handle.read(buffer, 0, size, offset + sent),
      );
      if (bytesRead === 0) return sent;
      transport.put(Buffer.copyBytesFrom(buffer, 0, bytesRead));
      await transport.until("flush");
      sent += bytesRead;
    }
  } finally {
    transport.sendingFile = false;
    await opened?.close();
  }
}
