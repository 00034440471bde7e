import { node } from "../core/support/builtins.js";
import { realNow, warn } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope, type ScopeWait } from "../core/scopes/scope.js";
import { currentTask, Task, taskOf, tasksOf } from "../core/futures/task.js";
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
  /** The first cancel that no span has named yet. */
  cancel?: { at: number; reason: string } | undefined;
}

/** A wait that the task began earlier and is still in, as the slower half of a `Promise.all`. */
function standingWait({ scope }: Task): string | undefined {
  let member = scope.first;
  while (member instanceof Scope) member = scope.following(member);
  const wait = member as Wait | undefined;
  return wait?.kind.describe(wait.data);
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
    const task = taskOf(scope);
    const tid = task?.id ?? NO_TASK;
    const track = task && this.#tracks.get(task);
    if (track !== undefined) track.cancel ??= { at: realNow(), reason: error.message };
    this.#write({
      // DevTools drops the lower-case spelling of an instant.
      ph: "I",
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
    this.#waited(task, track, start);
    this.#span(task.id, "running", "running", start, end);
    Object.assign(track, {
      since: end,
      waitsFor: track.next ?? standingWait(task),
      next: undefined,
    });
  }

  /** A wait is written when it ends, so one that never does, as in a hang, would not show. */
  stillWaiting(task: Task, now: number): void {
    const track = this.#tracks.get(task);
    if (track !== undefined) this.#waited(task, track, now);
  }

  #waited(task: Task, track: Track, until: number): void {
    if (track.name !== task.name) this.#write(this.#title(task.id, (track.name = task.name)));
    // The cancel's own mark is a hairline, which is easy to miss.
    const cancel =
      track.cancel !== undefined && track.cancel.at <= until ? track.cancel : undefined;
    if (cancel !== undefined) track.cancel = undefined;
    // An eager task has run before its first span, within that of its creator.
    this.#span(
      task.id,
      "waiting",
      `waits for ${track.waitsFor ?? FOREIGN}${cancel ? ` (cancel: ${cancel.reason})` : ""}`,
      Math.min(track.since, until),
      until,
    );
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
    const [now, running] = [realNow(), currentTask()];
    for (const task of tasksOf(loop)) if (task !== running) trace.stillWaiting(task, now);
    trace.close();
  };
  process.on("exit", finish);
  return finish;
}
