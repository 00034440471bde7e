// Gives the core its debugging services. Each entry point imports this.
import type { Task } from "../core/futures/task.js";
import { type Services, services } from "../core/scheduling/services.js";
import { announceCopy } from "../core/support/copies.js";
import { setDebug } from "../inspect/debug.js";
import { warnOverdue } from "../inspect/overdue.js";
import { expose } from "../inspect/remote.js";
import { getStack, printStack } from "../inspect/stack.js";

// Not through `provide`: the minifier of webpack 5.114 inlines that, and then loses each function that is
// named here and nowhere else.
Object.assign(services, {
  prepare(loop) {
    expose(loop);
    announceCopy();
    loop.overdue.onOverdue = (scope) => warnOverdue(scope);
    if (!["", "0", undefined].includes(process.env["ASYNCIO_DEBUG"])) setDebug(loop, true);
  },
  getStack,
  printStack: (task: Task, options) => printStack(task, options),
} satisfies Partial<Services>);
