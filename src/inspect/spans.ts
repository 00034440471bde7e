import { currentTask, Task, taskOf } from "../core/futures/task.js";
import { realNow, watchReactions } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Entry } from "../core/scheduling/timers.js";
import { Wait } from "../core/waits/wait.js";
import { observe } from "./observers.js";

/** Told of each stretch in which code ran. `entry` is the turn's, unless a foreign promise resumed the task. */
type SpanListener = (
  task: Task | undefined,
  start: number,
  end: number,
  entry: Entry | undefined,
) => void;

function taskBehind(entry: Entry): Task | undefined {
  return entry instanceof Task ? entry : entry instanceof Wait ? taskOf(entry.parent!) : undefined;
}

/** Times the code that runs on `loop`. Returns a function that stops. */
export function timeSpans(loop: Loop, listener: SpanListener): () => void {
  let turn: { entry: Entry; task: Task | undefined; start: number } | undefined;
  let reaction: { task: Task | undefined; start: number } | undefined;
  const turnEnded = (): void => {
    const ended = turn;
    turn = undefined;
    if (ended !== undefined) listener(ended.task, ended.start, realNow(), ended.entry);
  };
  const stopObserving = observe(loop, {
    turnEnded,
    turnBegan(entry) {
      turn = { entry, task: taskBehind(entry), start: realNow() };
    },
  });
  // A task that a foreign promise resumes runs in no turn, and only V8's promise hooks see it.
  const stopHooks = watchReactions(
    () => {
      reaction = turn === undefined ? { task: currentTask(), start: realNow() } : undefined;
    },
    () => {
      // Before Node 24 the async context is itself set by a hook, which may run before or after these.
      const task = reaction && (reaction.task ?? currentTask());
      if (task?.core === loop) listener(task, reaction!.start, realNow(), undefined);
      reaction = undefined;
    },
  );
  return () => {
    turnEnded();
    stopObserving();
    stopHooks();
  };
}
