import { yieldable } from "../core/waits/yieldable.js";
import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import { outOfRange } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import {
  clearTimeout,
  LONGEST_TIMER,
  noop,
  realNow,
  RUNTIME,
  setTimeout,
  WINDOWS,
} from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Resource } from "../core/scheduling/resource.js";
import { checkpoint, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { fatalSignalOf } from "../transports/descriptors/libuv.js";
import { ReadPipeTransport, WritePipeTransport } from "../transports/pipes/pipe-transport.js";
import { tieToThread } from "./lifeline.js";
import type { Command } from "./options.js";
import { guard, release } from "./orphans.js";
import { type Group, signalProcess } from "./process-group.js";
import type { Plumbing } from "./stdio.js";

/** How long a child has between SIGTERM and SIGKILL, in milliseconds. */
export const STOP_GRACE = 5000;

/** A child process, its group if it leads one, and its pipes. */
export class Child implements Resource {
  readonly loop: Loop;
  readonly pid: number;
  readonly process: ChildProcess;
  readonly advice = "Await its wait(), or call stop() in a finally block, or use runProcess().";
  readonly pipes: [
    WritePipeTransport | undefined,
    ReadPipeTransport | undefined,
    ReadPipeTransport | undefined,
  ];
  returnCode: number | null = null;
  onExit: (() => void) | undefined;
  readonly #name: string;
  readonly #detached: boolean;
  readonly #group: Group | undefined;
  /** Windows gives only the exit code 1 for a child that was ended. */
  #endedBy: number | undefined;
  /** The child and all of its group have ended, so its id may be somebody else's. */
  #gone = false;
  #untie: (() => void) | undefined;
  #stopping = false;
  #killAt = Infinity;
  #killTimer: NodeJS.Timeout | undefined;
  #groupTimer: NodeJS.Timeout | undefined;
  readonly #exitWaiters = new WaitQueue();
  readonly #goneWaiters = new WaitQueue();

  static readonly #EXIT: WaitKind<number, Child> = {
    outside: true,
    describe: (child) => `the exit of ${child.describe()}`,
    take: (wait) => wait.data.returnCode!,
    abandon: (wait) => wait.data.#holdProcess(),
  };

  /** A cancel does not end this wait. It only ends the grace. */
  static readonly #GONE: WaitKind<number, Child> = {
    ...Child.#EXIT,
    cleanup: true,
    describe: (child) => `${child.describe()} to stop`,
    interrupt: (wait) => (wait.data.signal("SIGKILL"), "defer"),
  };

  constructor(
    loop: Loop,
    child: ChildProcess,
    group: Group | undefined,
    plumbing: Plumbing,
    { program, options }: Command,
  ) {
    this.loop = loop;
    this.pid = child.pid!;
    this.process = child;
    this.#name = program;
    this.#detached = options.detached === true;
    this.#group = group;
    const [stdin, stdout, stderr] = plumbing.connect(child);
    const label = (name: string): string => `the ${name} of ${this.describe()}`;
    this.pipes = [
      stdin ? new WritePipeTransport(loop, stdin, label("stdin")) : undefined,
      stdout ? new ReadPipeTransport(loop, stdout, label("stdout")) : undefined,
      stderr ? new ReadPipeTransport(loop, stderr, label("stderr")) : undefined,
    ];
    for (const [index, pipe] of this.pipes.entries())
      if (pipe) pipe.onBusy = () => plumbing.enlarge(index);
    const fatalSignal = fatalSignalOf(this.pid);
    child.on("exit", (code, name) => {
      const signal =
        (name || code === 1 ? this.#endedBy : undefined) ??
        (name ? constants.signals[name] : code === 0 && fatalSignal?.());
      this.#exited(signal ? -signal : code!);
    });
    if (this.#detached) {
      child.unref();
    } else {
      // The outputs must stay open until the child has ended, or its last words would kill it.
      for (const pipe of this.#outputs) loop.resources.delete(pipe);
      loop.own(this);
      guard(this);
      this.#untie = tieToThread(group ? -this.pid : this.pid);
    }
  }

  #exited(returnCode: number): void {
    this.returnCode = returnCode;
    // Node closes its own kind of stdin at this point, so both kinds do.
    const [stdin] = this.pipes;
    if (stdin !== undefined && (!stdin.closing || stdin.getWriteBufferSize() > 0)) stdin.abort();
    this.#exitWaiters.wakeAll();
    this.#checkGroup();
    this.onExit?.();
  }

  /** Nothing tells a process when its grandchildren end, so it has to look. */
  #checkGroup(): void {
    clearTimeout(this.#groupTimer);
    if (this.#group?.isAlive()) {
      this.#groupTimer = setTimeout(() => this.#checkGroup(), this.#stopping ? 10 : 1000);
      if (!this.#stopping) this.#groupTimer.unref();
      return;
    }
    this.#gone = true;
    this.#group?.release();
    clearTimeout(this.#killTimer);
    if (this.loop.resources.delete(this)) {
      for (const pipe of this.#outputs) if (pipe.state !== "closed") this.loop.resources.add(pipe);
    }
    release(this);
    this.#untie?.();
    this.#untie = undefined;
    this.#goneWaiters.wakeAll();
  }

  /** A detached child keeps this process alive only while something waits for it. */
  #holdProcess(): void {
    if (!this.#detached) return;
    if (this.#exitWaiters.size > 0 || this.#stopping) this.process.ref();
    else this.process.unref();
  }

  signal(signal: NodeJS.Signals | number): void {
    const known =
      typeof signal === "number"
        ? signal === 0 || Object.values(constants.signals).includes(signal)
        : Object.hasOwn(constants.signals, signal);
    if (!known)
      throw outOfRange("sendSignal(): signal", 'a signal such as "SIGTERM", or its number', signal);
    if (this.#gone) return;
    if (WINDOWS) this.#end(typeof signal === "number" ? signal : constants.signals[signal]);
    else if (this.#group) this.#group.signal(signal);
    // Deno's `child.kill` sends only the first signal that it is given.
    else if (RUNTIME === "Deno") signalProcess(this.pid, signal);
    else this.process.kill(signal);
  }

  /** On Windows every signal ends the child at once. */
  #end(signal: number): void {
    if (signal === 0) return;
    this.#endedBy ??= signal;
    this.#group?.signal(signal);
    this.process.kill("SIGKILL");
  }

  wait(): Promise<number> {
    const scope = currentScope();
    if (this.returnCode !== null) return checkpoint(scope, this.returnCode);
    const exit = this.#exitWaiters.park(scope, Child.#EXIT, this);
    this.#holdProcess();
    return exit;
  }

  /** Sends SIGTERM, and SIGKILL after `grace`. Waits until the child and its group have ended. */
  stop(grace: number): Promise<number> {
    if (this.#gone) return yieldable(Promise.resolve(this.returnCode!));
    if (!this.#stopping) this.signal("SIGTERM");
    this.#stopping = true;
    this.#holdProcess();
    const deadline = realNow() + grace;
    if (grace <= LONGEST_TIMER && deadline < this.#killAt) {
      clearTimeout(this.#killTimer);
      this.#killAt = deadline;
      this.#killTimer = setTimeout(() => this.signal("SIGKILL"), grace);
    }
    const gone = this.#goneWaiters.park(currentScope(), Child.#GONE, this);
    if (this.returnCode !== null) this.#checkGroup();
    return gone;
  }

  /** For when nobody will read the outputs: the child is not held up, and nothing more is kept. */
  discardOutput(): void {
    for (const pipe of this.#outputs) {
      if (pipe.sink !== undefined) pipe.sink = { push: noop };
      pipe.resumeReading();
    }
  }

  closeGracefully(): PromiseLike<unknown> {
    this.discardOutput();
    return this.stop(STOP_GRACE);
  }

  get #outputs(): ReadPipeTransport[] {
    return [this.pipes[1], this.pipes[2]].filter((pipe) => pipe !== undefined);
  }

  destroy(): void {
    this.signal("SIGKILL");
    for (const pipe of this.pipes) pipe?.abort();
  }

  describe(): string {
    return `process ${this.pid} (${this.#name.length > 40 ? `${this.#name.slice(0, 37)}...` : this.#name})`;
  }
}
