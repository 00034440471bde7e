import type { Handle } from "../../core/scheduling/handle.js";
import { systemError } from "../bytes.js";
import type { Direction } from "./poller.js";
import { Watch, watchOn, type WatchOwner } from "./watch.js";

/** A callback of `addReader` or `addWriter`. It runs on each turn of Node that finds the descriptor ready. */
class ReadyCallback implements WatchOwner {
  readonly #handle: Handle;
  readonly #watch: Watch;
  readonly #label: string;

  constructor(fd: number, direction: Direction, handle: Handle) {
    this.#handle = handle;
    this.#label = `the ${direction === "readable" ? "reader" : "writer"} of descriptor ${fd}`;
    this.#watch = new Watch(fd, direction, this);
    handle.core.resources.add(this);
  }

  ready(): void {
    this.#handle.core.schedule(this);
  }

  run(): boolean {
    if (this.#handle.cancelled) return false;
    if (this.#watch.valid) {
      this.#watch.rearm();
      return this.#handle.run();
    }
    this.destroy();
    const exception = systemError(
      "EBADF",
      "The descriptor was closed before its callback was removed.",
    );
    const handle = this.#handle;
    handle.core.reports.failure({ message: `Removed ${this.#label}`, exception, handle });
    return true;
  }

  dropped(): void {
    this.destroy();
  }

  destroy(): void {
    this.#handle.cancel();
    this.#watch.close();
    this.#handle.core.resources.delete(this);
  }

  closeGracefully(): PromiseLike<unknown> {
    return Promise.resolve(this.destroy());
  }

  describe(): string {
    return this.#label;
  }
}

export function removeCallback(fd: number, direction: Direction): boolean {
  const owner = watchOn(fd, direction)?.owner;
  if (!(owner instanceof ReadyCallback)) return false;
  owner.destroy();
  return true;
}

export function setCallback(fd: number, direction: Direction, handle: Handle): WatchOwner {
  removeCallback(fd, direction);
  return new ReadyCallback(fd, direction, handle);
}
