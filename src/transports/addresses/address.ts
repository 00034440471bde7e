import {
  badArgument,
  checkInteger,
  checkString,
  outOfRange,
} from "../../core/support/arguments.js";
import { InvalidStateError } from "../../core/support/errors.js";
import { WINDOWS } from "../../core/support/host.js";

/** An IP address and port, as Node gives them. */
export interface SocketAddress {
  address: string;
  /** `"IPv4"` or `"IPv6"`. */
  family: string;
  port: number;
}

/** A host and port: a pair, or an address that the library or Node gave. */
export type AddressLike = readonly [host: string, port: number] | { address: string; port: number };

/** 4 or 6, or 0 for either. */
export type Family = 0 | 4 | 6;

export function checkPort(what: string, port: unknown): void {
  checkInteger(what, port, 0, 65_535);
}

export function checkHost(what: string, host: unknown): void {
  checkString(what, host);
  if (host === "") throw outOfRange(what, "a host name or an IP address", host);
}

export function checkSwitch(what: string, value: unknown): void {
  if (value !== undefined && typeof value !== "boolean")
    throw badArgument(what, "true or false", value);
}

export function checkFamily(call: string, family: unknown): void {
  if (family !== undefined && family !== 0 && family !== 4 && family !== 6) {
    throw outOfRange(`${call}: family`, "4, 6, or 0 for either", family);
  }
}

export function hostAndPort(what: string, value: AddressLike): [host: string, port: number] {
  if (typeof value !== "object" || value === null) {
    throw badArgument(what, "[host, port] or { address, port }", value);
  }
  const [host, port] = "port" in value ? [value.address, value.port] : value;
  checkHost(`${what}: the host`, host);
  checkPort(`${what}: the port`, port);
  return [host, port];
}

/** Some versions of Node cut a longer path short without a word, and use another socket. */
export function checkUnixPath(what: string, path: string): void {
  checkString(what, path);
  if (path.startsWith("\0") && process.platform !== "linux") {
    throw outOfRange(what, "a path, since only Linux has names that begin with NUL", path);
  }
  const longest = process.platform === "linux" ? 107 : 103;
  if (path === "" || (!WINDOWS && Buffer.byteLength(path) > longest)) {
    throw outOfRange(what, `a path of 1 to ${longest} bytes`, path);
  }
}

/** Older versions of Node ignore the option. */
export function checkReusePort(call: string, reusePort: boolean | undefined): void {
  // There Node fails with a bare ENOTSUP.
  if (reusePort === true && ["win32", "darwin"].includes(process.platform))
    throw new InvalidStateError(`${call}: reusePort is not available on Windows or macOS.`);
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  if (reusePort === true && (major < 22 || (major === 22 && minor < 12))) {
    throw new InvalidStateError(
      `${call}: reusePort needs Node 22.12 or later, and this is ${process.version}.`,
    );
  }
}

export function formatAddress(
  address: { address: string; port: number } | string | undefined,
): string {
  if (typeof address !== "object") return address ?? "an unnamed socket";
  return `${address.address.includes(":") ? `[${address.address}]` : address.address}:${address.port}`;
}
