import { badArgument, checkInteger, checkOptions, show } from "../core/support/arguments.js";
import { inspect, standardError } from "../core/support/host.js";
import { membersUnder } from "../core/scopes/members.js";
import { Scope } from "../core/scopes/scope.js";
import { currentTask, type Task } from "../core/futures/task.js";
import type { PrintStackOptions, StackFrame, StackOptions } from "../core/scheduling/services.js";
import { formatWait } from "./format.js";
import { captureSite, formatPlace, framesOf, placeOf, type Site } from "./frames.js";
import { cancelledBy, framesBehind, sites } from "./records.js";
import { sourceLine } from "./sources.js";
import { waitsUnder } from "./tree.js";

function framesOfTask(task: Task): StackFrame[] {
  if (task.done) return task.state === "failed" ? framesOf(Object(task.outcome) as Site) : [];
  const wait = membersUnder(task.scope).find((member) => !(member instanceof Scope));
  if (wait !== undefined) return framesBehind(wait);
  return task === currentTask() ? framesOf(captureSite()) : [];
}

export function getStack(task: Task, options: StackOptions = {}, known = ["limit"]): StackFrame[] {
  checkOptions("getStack()", options, known);
  if (options.limit !== undefined) checkInteger("getStack(): limit", options.limit, 0);
  const { limit = Infinity } = options;
  const frames = framesOfTask(task);
  return task.done ? frames.toReversed().slice(0, limit) : frames.slice(0, limit).toReversed();
}

export function printStack(task: Task, options: PrintStackOptions = {}): void {
  const frames = getStack(task, options, ["limit", "file"]);
  const { file = standardError() } = options;
  if (typeof file?.write !== "function") throw badArgument("printStack(): file", "a stream", file);
  const failed = task.state === "failed";
  const title = frames.length === 0 ? "No stack" : failed ? "Traceback" : "Stack";
  const lines = [
    `${title} for ${inspect(task)}${frames.length === 0 ? "" : " (most recent call last):"}`,
  ];
  for (const frame of frames)
    lines.push(
      `  ${frame.function || "(anonymous)"} at ${formatPlace(frame)}`,
      ...sourceLine(frame),
    );
  if (failed) lines.push(show(task.outcome));
  if (!task.done && task.started) {
    const waits = waitsUnder(task.scope, task.scope);
    for (const wait of waits)
      lines.push(`It waits for ${formatWait({ ...wait, site: undefined })}.`);
    if (waits.length > 0 && !task.core.debug) {
      lines.push(
        "Source lines of a waiting task need debug mode: set ASYNCIO_DEBUG=1, or run(main, { debug: true }).",
      );
    }
  }
  const [created, cancelled] = [placeOf(sites.get(task.scope)), cancelledBy(task.scope)];
  if (created !== undefined) lines.push(`Created at ${created}.`);
  if (cancelled !== undefined) lines.push(`Cancelled by ${cancelled}.`);
  file.write(`${lines.join("\n")}\n`);
}
