import { AsyncResource } from "node:async_hooks";
import { badArgument } from "../core/support/arguments.js";
import { scopeStorage } from "../core/scheduling/current.js";
import type { Loop } from "../core/scheduling/loop.js";
import { isPromise } from "../core/support/realms.js";

const NO_PROTOCOL = {};

/** A transport's tie to its protocol, which it calls in no task and guards against. */
export abstract class ProtocolLink<P extends { connectionMade?(transport: never): unknown }> {
  /** @internal */
  readonly core: Loop;
  /** @internal The library's own protocols are set here directly, and need no async context. */
  protocol = NO_PROTOCOL as P;
  #context: AsyncResource | undefined = undefined;

  /** @internal */
  constructor(loop: Loop) {
    this.core = loop;
  }

  getProtocol(): P {
    return this.protocol;
  }

  /** Sends later events to `protocol`, in the async context of this call. */
  setProtocol(protocol: P): void {
    if (typeof protocol !== "object" || protocol === null)
      throw badArgument("the protocol", "an object", protocol);
    this.protocol = protocol;
    this.#context = scopeStorage.run(this.core.root, () => new AsyncResource("asyncio.Transport"));
  }

  /** @internal */
  abstract describe(): string;
  /** @internal Ends the connection because of `error`. */
  abstract fail(error: Error): void;

  /** @internal Makes the protocol, and tells it of the connection. */
  connect<Q extends P>(factory: () => Q): Q {
    try {
      this.setProtocol(factory());
    } catch (error) {
      this.fail(error as Error);
      throw error;
    }
    const protocol = this.protocol as Q;
    this.call("connectionMade", this);
    return protocol;
  }

  /** @internal Calls a method of the protocol. Its failure is reported, and ends the connection. */
  call(method: keyof P & string, ...args: unknown[]): unknown {
    const callback = this.protocol[method] as ((...args: unknown[]) => unknown) | undefined;
    if (callback === undefined) return undefined;
    try {
      const result =
        this.#context === undefined
          ? callback.apply(this.protocol, args)
          : this.#context.runInAsyncScope(callback, this.protocol, ...args);
      if (isPromise(result)) result.catch((error: unknown) => this.#protocolFailed(method, error));
      return result;
    } catch (error) {
      return this.#protocolFailed(method, error);
    }
  }

  #protocolFailed(method: string, exception: unknown): void {
    this.core.reports.failure({
      message: `${method}() failed for ${this.describe()}`,
      exception,
      transport: this,
      protocol: this.protocol,
    });
    this.fail(exception as Error);
  }
}
