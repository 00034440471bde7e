// In place of `services.ts` where there is no process to inspect from outside.
import type { Task } from "../core/futures/task.js";
import { provide } from "../core/scheduling/services.js";
import { warnOverdue } from "../inspect/overdue.js";
import { getStack, printStack } from "../inspect/stack.js";

provide({
  prepare(loop) {
    loop.overdue.onOverdue = (scope) => warnOverdue(scope);
  },
  getStack,
  printStack: (task: Task, options) => printStack(task, options),
});
