import { ProtocolLink } from "./protocol-link.js";

/** A transport that can be asked about what is underneath it. `I` lists what it may know. */
export abstract class InfoLink<
  P extends { connectionMade?(transport: never): unknown },
  I extends object,
> extends ProtocolLink<P> {
  /** Gives `fallback` for what does not apply to this transport. */
  getExtraInfo<K extends keyof I>(name: K): I[K] | undefined;
  getExtraInfo<K extends keyof I, D>(name: K, fallback: D): I[K] | D;
  getExtraInfo(name: keyof I, fallback?: unknown): unknown {
    return this.extraInfo(name) ?? fallback;
  }

  /** @internal */
  abstract extraInfo(name: keyof I): unknown;
}
