// Gives the core its debugging services. Each entry point imports this.
import type { Task } from "../core/futures/task.js";
import { provide } from "../core/scheduling/services.js";
import { announceCopy } from "../core/support/copies.js";
import { setDebug } from "../inspect/debug.js";
import { warnOverdue } from "../inspect/overdue.js";
import { expose } from "../inspect/remote.js";
import { getStack, printStack } from "../inspect/stack.js";

// The minifier of webpack 5.114 prints no value for a function that is named here and nowhere else.
provide({
  prepare(loop) {
    expose(loop);
    announceCopy();
    loop.overdue.onOverdue = (scope) => warnOverdue(scope);
    if (!["", "0", undefined].includes(process.env["ASYNCIO_DEBUG"])) setDebug(loop, true);
  },
  getStack,
  printStack: (task: Task, options) => printStack(task, options),
});
