// In place of `services.ts` where there is no process to inspect from outside.
import type { Task } from "../core/futures/task.js";
import { type Services, services } from "../core/scheduling/services.js";
import { warnOverdue } from "../inspect/overdue.js";
import { getStack, printStack } from "../inspect/stack.js";

// Not through `provide`: the minifier of webpack 5.114 inlines that, and then loses each function that is
// named here and nowhere else.
Object.assign(services, {
  prepare(loop) {
    loop.overdue.onOverdue = (scope) => warnOverdue(scope);
  },
  getStack,
  printStack: (task: Task, options) => printStack(task, options),
} satisfies Partial<Services>);
