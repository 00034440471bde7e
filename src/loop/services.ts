// Gives the core its debugging services. Each entry point imports this.
import { provide } from "../core/scheduling/services.js";
import { setDebug } from "../inspect/debug.js";
import { warnOverdue } from "../inspect/overdue.js";
import { expose } from "../inspect/remote.js";
import { getStack, printStack } from "../inspect/stack.js";

provide({ expose, setDebug, warnOverdue, getStack, printStack });
