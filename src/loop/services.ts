// Gives the core its debugging services. Each entry point imports this.
import type { Task } from "../core/futures/task.js";
import { provide } from "../core/scheduling/services.js";
import { setDebug } from "../inspect/debug.js";
import { warnOverdue } from "../inspect/overdue.js";
import { expose } from "../inspect/remote.js";
import { getStack, printStack } from "../inspect/stack.js";

// The minifier of webpack 5.114 prints no value for a function that is named here and nowhere else.
provide({
  expose: (loop) => expose(loop),
  setDebug,
  getStack,
  warnOverdue: (scope) => warnOverdue(scope),
  printStack: (task: Task, options) => printStack(task, options),
});
