import type { ChildProcess } from "node:child_process";
import { PRINT } from "../core/support/host.js";
import { InfoLink } from "../transports/extra-info.js";
import type { Transport } from "../transports/transport.js";
import type { Child } from "./child.js";

/** The callbacks for a child process. All are optional, and run in no task. */
export interface SubprocessProtocol {
  connectionMade?(transport: SubprocessTransport): unknown;
  /** `fd` is 1 for stdout and 2 for stderr. */
  pipeDataReceived?(fd: number, data: Buffer): unknown;
  pipeConnectionLost?(fd: number, error: Error | undefined): unknown;
  /** Output may still follow. */
  processExited?(): unknown;
  /** The last call: the child has exited, and its pipes are closed. */
  connectionLost?(error: Error | undefined): unknown;
  /** About stdin. */
  pauseWriting?(): unknown;
  resumeWriting?(): unknown;
}

/** What `getExtraInfo` knows. */
export interface SubprocessInfo {
  /** Node's own object for the child. */
  subprocess: ChildProcess;
}

/** A child process, for a protocol. */
export class SubprocessTransport extends InfoLink<SubprocessProtocol, SubprocessInfo> {
  readonly #child: Child;
  /** The pipes that are open, and the child if it is alive. */
  #unfinished = 1;
  #closing = false;
  #failure: Error | undefined;

  /** @internal */
  constructor(child: Child) {
    super(child.loop);
    this.#child = child;
    child.onExit = () => this.#partEnded("processExited");
    for (const [fd, pipe] of child.pipes.entries()) {
      if (pipe === undefined) continue;
      this.#unfinished++;
      pipe.protocol = {
        dataReceived: (data) => void this.call("pipeDataReceived", fd, data),
        pauseWriting: () => void this.call("pauseWriting"),
        resumeWriting: () => void this.call("resumeWriting"),
        connectionLost: (error) => this.#partEnded("pipeConnectionLost", fd, error),
      };
    }
  }

  #partEnded(method: keyof SubprocessProtocol, ...args: unknown[]): void {
    this.call(method, ...args);
    if (--this.#unfinished > 0) return;
    this.#closing = true;
    this.call("connectionLost", this.#failure);
  }

  get pid(): number {
    return this.#child.pid;
  }

  /** `null` while it runs; then its exit code, or `-N` if signal N ended it. */
  get returnCode(): number | null {
    return this.#child.returnCode;
  }

  get closing(): boolean {
    return this.#closing;
  }

  /** The transport of stdin (0), stdout (1) or stderr (2), if that is a pipe. */
  getPipeTransport(fd: number): Transport | undefined {
    return this.#child.pipes[fd];
  }

  /** @internal */
  extraInfo(name: string): unknown {
    return name === "subprocess" ? this.#child.process : undefined;
  }

  /** Does nothing once the child has ended. */
  sendSignal(signal: NodeJS.Signals | number): void {
    this.#child.signal(signal);
  }

  terminate(): void {
    this.sendSignal("SIGTERM");
  }

  kill(): void {
    this.sendSignal("SIGKILL");
  }

  /** Closes the pipes, and kills the child if it is still running. */
  close(): void {
    this.#closing = true;
    for (const pipe of this.#child.pipes) pipe?.close();
    this.kill();
  }

  /** @internal */
  fail(error: Error): void {
    this.#failure ??= error;
    this.close();
  }

  /** @internal */
  describe(): string {
    return this.#child.describe();
  }

  /** @internal */
  [PRINT](): string {
    return `<SubprocessTransport ${this.describe()}, returnCode=${this.returnCode}>`;
  }
}
