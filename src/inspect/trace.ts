import { node } from "../core/support/builtins.js";
import { realNow, warn } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Scope, ScopeWait } from "../core/scopes/scope.js";
import { Task, taskOf } from "../core/futures/task.js";
import type { Wait } from "../core/waits/wait.js";
import { observe } from "./observers.js";
import { timeSpans } from "./spans.js";
import { FOREIGN } from "./tree.js";

/** Events are written out whenever this many characters have gathered. */
const BUFFER = 64 * 1024;
/** The track of callbacks and of the library's own steps. */
const NO_TASK = 0;

interface Track {
  name: string | undefined;
  /** When it last stopped running. */
  since: number;
  /** What it waits for, unless a foreign promise. */
  waitsFor: string | undefined;
  /** The wait that it has begun in the present span. */
  next: string | undefined;
}

/** Writes the Chrome Trace Event format, as an array. Viewers accept one that a crash has cut short. */
class Trace {
  readonly #tracks = new WeakMap<Task, Track>();
  #fd: number | undefined;
  #text = "[\n";

  constructor(path: string | URL) {
    this.#fd = node.fs.openSync(path, "w");
    this.#text += JSON.stringify(this.#title(NO_TASK, "(no task)"));
  }

  scopeOpened(scope: Scope): void {
    if (!(scope.owner instanceof Task)) return;
    this.#tracks.set(scope.owner, {
      name: undefined,
      since: realNow(),
      waitsFor: "its first turn",
      next: undefined,
    });
  }

  waitBegan(wait: ScopeWait): void {
    const { kind, data, parent } = wait as Wait;
    const track = this.#tracks.get(taskOf(parent!)!);
    if (track !== undefined) track.next = kind.describe(data);
  }

  cancelled(scope: Scope, error: Error): void {
    const tid = taskOf(scope)?.id ?? NO_TASK;
    this.#write({
      ph: "i",
      s: "t",
      name: "cancel",
      pid: process.pid,
      tid,
      ts: micros(realNow()),
      args: { reason: error.message },
    });
  }

  ran(task: Task | undefined, start: number, end: number): void {
    const track = task && this.#tracks.get(task);
    if (task === undefined || track === undefined)
      return this.#span(NO_TASK, "running", "running", start, end);
    if (track.name !== task.name) this.#write(this.#title(task.id, (track.name = task.name)));
    // An eager task has run before its first span, within that of its creator.
    this.#span(
      task.id,
      "waiting",
      `waits for ${track.waitsFor ?? FOREIGN}`,
      Math.min(track.since, start),
      start,
    );
    this.#span(task.id, "running", "running", start, end);
    Object.assign(track, { since: end, waitsFor: track.next, next: undefined });
  }

  #title(tid: number, name: string): object {
    return { ph: "M", name: "thread_name", pid: process.pid, tid, args: { name } };
  }

  #span(tid: number, cat: string, name: string, start: number, end: number): void {
    this.#write({
      ph: "X",
      cat,
      name,
      pid: process.pid,
      tid,
      ts: micros(start),
      dur: micros(end) - micros(start),
    });
  }

  #write(event: object): void {
    this.#text += `,\n${JSON.stringify(event)}`;
    if (this.#text.length >= BUFFER) this.#flush();
  }

  #flush(): void {
    try {
      if (this.#fd !== undefined) node.fs.writeFileSync(this.#fd, this.#text);
    } catch (error) {
      warn(
        "ASYNCIO_TRACE_FAILED",
        `The trace ends here, because it cannot be written: ${(error as Error).message}`,
      );
      this.#closeFile();
    }
    this.#text = "";
  }

  #closeFile(): void {
    if (this.#fd !== undefined) node.fs.closeSync(this.#fd);
    this.#fd = undefined;
  }

  close(): void {
    this.#text += "\n]\n";
    this.#flush();
    this.#closeFile();
  }
}

const micros = (ms: number): number => Math.round(ms * 1000);

/** Traces `loop` into a file. Returns a function that finishes the file. */
export function startTrace(loop: Loop, path: string | URL): () => void {
  const trace = new Trace(path);
  const stopObserving = observe(loop, trace);
  const stopTiming = timeSpans(loop, (task, start, end) => trace.ran(task, start, end));
  const finish = (): void => {
    process.off("exit", finish);
    stopTiming();
    stopObserving();
    trace.close();
  };
  process.on("exit", finish);
  return finish;
}
