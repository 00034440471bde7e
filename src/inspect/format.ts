import { badArgument } from "../core/support/arguments.js";
import { at } from "./frames.js";
import { captureTaskTree, type TaskInfo, type TaskTree, type WaitInfo } from "./tree.js";

/** More like lines than this are folded into one. */
const MOST_ALIKE = 5;
/** Below this depth a tree gives only a count. */
const DEEPEST = 20;

interface Node {
  readonly text: string;
  /** Equal for nodes that differ only in their numbers, all the way down. */
  readonly likeness: string;
  readonly children: Node[];
}

const withoutNumbers = (text: string): string => text.replace(/ \([\d.]+ \w+\)|\d+/g, "");

// oxlint-disable-next-line no-control-regex
const CONTROL = /[\u0000-\u001f\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g;

/** Names come from the program's users too. This keeps them from moving a terminal's cursor or lines. */
export function plain(text: string): string {
  return text.replace(CONTROL, (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${ms} ms`;
  return ms < 120_000 ? `${(ms / 1000).toFixed(1)} s` : `${Math.round(ms / 60_000)} min`;
}

export function formatWait({ description, duration, scopes, site }: WaitInfo): string {
  const time = duration === undefined ? "" : ` (${formatDuration(duration)})`;
  return `${description}${at(site)}${time}${scopes.length > 0 ? ` [in ${scopes.join(" > ")}]` : ""}`;
}

function makeNode(text: string, children: Node[]): Node {
  const own = withoutNumbers(text);
  if (children.length === 0) return { text, children, likeness: own };
  const below = [...new Set(children.map((child) => child.likeness))];
  return { text, children, likeness: `${own}{${below.join()}}` };
}

const waitText = (wait: WaitInfo): string => `waits for ${formatWait(wait)}`;

function waitNodes(waits: WaitInfo[]): Node[] {
  return waits.map((wait) => makeNode(waitText(wait), []));
}

function marksOf({ cancelledBy, cancelling, inCycle }: TaskInfo): string {
  const by = cancelledBy === undefined ? "" : ` by ${cancelledBy}`;
  return `${cancelling ? ` (cancelled${by})` : ""}${inCycle ? " (IN A CYCLE)" : ""}`;
}

function taskNode(task: TaskInfo, childrenOf: Map<number, TaskInfo[]>, depth: number): Node {
  const marks = marksOf(task);
  const { waits } = task;
  const children = childrenOf.get(task.id) ?? [];
  const below =
    depth < DEEPEST || children.length === 0
      ? taskNodes(children, childrenOf, depth + 1)
      : [makeNode(`and ${countBelow(task, childrenOf)} more below`, [])];
  if (waits.length > 1) return makeNode(`${task.name}${marks}`, [...waitNodes(waits), ...below]);
  return makeNode(`${task.name}${marks}: ${waits[0] ? waitText(waits[0]) : task.state}`, below);
}

/** Once a row of like tasks is long enough to be folded, the rest of it need only be counted. */
function taskNodes(tasks: TaskInfo[], childrenOf: Map<number, TaskInfo[]>, depth: number): Node[] {
  const looksLike = (a: TaskInfo, b: TaskInfo): boolean =>
    a.waits === b.waits &&
    a.state === b.state &&
    marksOf(a) === marksOf(b) &&
    !childrenOf.has(a.id) &&
    !childrenOf.has(b.id) &&
    withoutNumbers(a.name) === withoutNumbers(b.name);
  let row = 0;
  let node: Node;
  return tasks.map((task, index) => {
    row = index > 0 && looksLike(task, tasks[index - 1]!) ? row + 1 : 0;
    return row > MOST_ALIKE ? node : (node = taskNode(task, childrenOf, depth));
  });
}

function countBelow(top: TaskInfo, childrenOf: Map<number, TaskInfo[]>): number {
  const found = [top];
  for (const task of found) for (const child of childrenOf.get(task.id) ?? []) found.push(child);
  return found.length - 1;
}

function fold(nodes: Node[]): Node[] {
  const counts = new Map<string, number>();
  for (const { likeness } of nodes) counts.set(likeness, (counts.get(likeness) ?? 0) + 1);
  const shown: Node[] = [];
  for (const node of nodes) {
    const count = counts.get(node.likeness);
    if (count === undefined) continue;
    if (count <= MOST_ALIKE) {
      shown.push(node);
    } else {
      counts.delete(node.likeness);
      shown.push({ ...node, text: `${count.toLocaleString("en-US")} like ${node.text}` });
    }
  }
  return shown;
}

function draw(nodes: Node[], indent: string, lines: string[]): void {
  const shown = fold(nodes);
  for (const [index, node] of shown.entries()) {
    const last = index === shown.length - 1;
    lines.push(`${indent}${last ? "└─ " : "├─ "}${plain(node.text)}`);
    draw(node.children, `${indent}${last ? "   " : "│  "}`, lines);
  }
}

/**
 * Draws a task tree as text: the current loop's, unless one is given.
 *
 * @example
 * console.error(formatTaskTree());
 */
export function formatTaskTree(tree: TaskTree = captureTaskTree()): string {
  if (!Array.isArray(tree?.tasks)) throw badArgument("formatTaskTree(): tree", "a TaskTree", tree);
  const ids = new Set(tree.tasks.map(({ id }) => id));
  const childrenOf = new Map<number, TaskInfo[]>();
  const tops: TaskInfo[] = [];
  for (const task of tree.tasks) {
    const { parent = 0 } = task;
    if (!ids.has(parent)) tops.push(task);
    else if (childrenOf.has(parent)) childrenOf.get(parent)!.push(task);
    else childrenOf.set(parent, [task]);
  }
  const nodes = taskNodes(tops, childrenOf, 0);
  if (tree.otherWaits.length > 0) nodes.push(makeNode("(no task)", waitNodes(tree.otherWaits)));
  const lines: string[] = [];
  for (const node of fold(nodes)) {
    lines.push(plain(node.text));
    draw(node.children, "", lines);
  }
  return lines.length === 0 ? "(no tasks)" : lines.join("\n");
}
