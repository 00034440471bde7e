// Sockets that Node cannot make: of another protocol, or bound with other options.
import { checkInteger } from "../../core/support/arguments.js";
import type { AddressLike } from "../addresses/address.js";
import { C, syscall } from "./native.js";
import { adopt, closeDescriptor, disown } from "./ownership.js";
import { DOMAINS, encodeAddress, type RawFamily } from "./sockaddr.js";

export interface SocketPlan {
  family: RawFamily;
  datagram?: boolean;
  proto?: number | undefined;
  reusePort?: boolean | undefined;
  ipv6Only?: boolean | undefined;
  bind?: AddressLike | string | undefined;
  /** Only for a socket that connects at once, as a Unix or datagram socket does. */
  connect?: string | undefined;
}

export function checkProto(call: string, proto: number | undefined): void {
  if (proto !== undefined) checkInteger(`${call}: proto`, proto, 0, 65_535);
}

/** Gives a non-blocking descriptor, which the caller owns. A failure leaves none. */
export function openSocket(plan: SocketPlan): number {
  const type = (plan.datagram ? C.SOCK_DGRAM : C.SOCK_STREAM) | C.O_NONBLOCK | C.O_CLOEXEC;
  const fd = adopt(syscall("socket", DOMAINS[plan.family], type, plan.proto ?? 0));
  const set = (level: number, name: number, on: boolean): number =>
    syscall("setsockopt", fd, level, name, Int32Array.of(Number(on)), 4);
  try {
    if (plan.reusePort === true) set(C.SOL_SOCKET, C.SO_REUSEPORT, true);
    if (plan.family === 6) set(C.IPPROTO_IPV6, C.IPV6_V6ONLY, plan.ipv6Only === true);
    // Connecting comes first, so that its failure leaves no socket file.
    for (const step of ["connect", "bind"] as const) {
      if (plan[step] === undefined) continue;
      const address = encodeAddress("the address", plan.family, plan[step]);
      syscall(step, fd, address, address.length);
    }
    return disown(fd);
  } catch (error) {
    closeDescriptor(fd);
    throw error;
  }
}
