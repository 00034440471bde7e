import { outOfRange } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import {
  type AddressLike,
  checkUnixPath,
  hostAndPort,
  type SocketAddress,
} from "../addresses/address.js";
import { C } from "./native.js";

/** The kind of a raw socket: IPv4, IPv6 or Unix. */
export type RawFamily = 4 | 6 | "unix";

export const DOMAINS = { 4: C.AF_INET, 6: C.AF_INET6, unix: C.AF_UNIX };

/** Room for any address, and its length as the kernel wants it. */
export function addressSpace(): [Buffer, Int32Array] {
  return [Buffer.alloc(128), Int32Array.of(128)];
}

function ipv6Groups(host: string): number[] {
  // The URL parser turns every spelling, dotted ones too, into hexadecimal groups.
  const [head = "", tail = ""] = new URL(`http://[${host}]`).hostname.slice(1, -1).split("::");
  const [front = [], back = []] = [head, tail].map((part) =>
    part
      .split(":")
      .filter(Boolean)
      .map((group) => parseInt(group, 16)),
  );
  return [...front, ...Array.from({ length: 8 - front.length - back.length }, () => 0), ...back];
}

export function encodeAddress(
  what: string,
  family: RawFamily,
  address: AddressLike | string,
): Buffer {
  const bytes = Buffer.alloc({ 4: 16, 6: 28, unix: 110 }[family]);
  bytes.writeUInt16LE(DOMAINS[family]);
  if (family === "unix") {
    checkUnixPath(what, address as string);
    return bytes.subarray(0, 2 + bytes.write(address as string, 2));
  }
  const [host, port] = hostAndPort(what, address as AddressLike);
  if (node.net.isIP(host) !== family || host.includes("%"))
    throw outOfRange(what, `an IPv${family} address`, host);
  bytes.writeUInt16BE(port, 2);
  if (family === 4) bytes.set(host.split(".").map(Number), 4);
  else
    for (const [index, group] of ipv6Groups(host).entries())
      bytes.writeUInt16BE(group, 8 + 2 * index);
  return bytes;
}

function familyOf(bytes: Buffer): RawFamily {
  const domain = bytes.readUInt16LE();
  return domain === C.AF_INET ? 4 : domain === C.AF_INET6 ? 6 : "unix";
}

/** An unnamed Unix socket has the empty path. */
export function decodeAddress(bytes: Buffer, [length]: Int32Array): SocketAddress | string {
  const family = familyOf(bytes);
  if (family === "unix") return bytes.toString("utf8", 2, length).replace(/\0$/, "");
  const port = bytes.readUInt16BE(2);
  if (family === 4) return { address: bytes.subarray(4, 8).join("."), family: "IPv4", port };
  const full = bytes.toString("hex", 8, 24).match(/.{4}/g)!.join(":");
  return {
    address: new node.net.SocketAddress({ address: full, family: "ipv6" }).address,
    family: "IPv6",
    port,
  };
}
