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
  const own = text.replace(/ \([\d.]+ \w+\)|\d+/g, "");
  if (children.length === 0) return { text, children, likeness: own };
  const below = [...new Set(children.map((child) => child.likeness))];
  return { text, children, likeness: `${own}{${below.join()}}` };
}

const waitText = (wait: WaitInfo): string => `waits for ${formatWait(wait)}`;

function waitNodes(waits: WaitInfo[]): Node[] {
  return waits.map((wait) => makeNode(waitText(wait), []));
}

function taskNode(task: TaskInfo, childrenOf: Map<number, TaskInfo[]>, depth: number): Node {
  const by = task.cancelledBy === undefined ? "" : ` by ${task.cancelledBy}`;
  const marks = `${task.cancelling ? ` (cancelled${by})` : ""}${task.inCycle ? " (IN A CYCLE)" : ""}`;
  const { waits } = task;
  const children = childrenOf.get(task.id) ?? [];
  const below =
    depth < DEEPEST || children.length === 0
      ? children.map((child) => taskNode(child, childrenOf, depth + 1))
      : [makeNode(`and ${countBelow(task, childrenOf)} more below`, [])];
  if (waits.length > 1) return makeNode(`${task.name}${marks}`, [...waitNodes(waits), ...below]);
  return makeNode(`${task.name}${marks}: ${waits[0] ? waitText(waits[0]) : task.state}`, below);
}

function countBelow(top: TaskInfo, childrenOf: Map<number, TaskInfo[]>): number {
  const found = [top];
  for (const task of found) for (const child of childrenOf.get(task.id) ?? []) found.push(child);
  return found.length - 1;
}

function fold(nodes: Node[]): Node[] {
  const counts = new Map<string, number>();
  for (const { likeness } of nodes) counts.set(likeness, (counts.get(likeness) ?? 0) + 1);
  return nodes.flatMap((node) => {
    const count = counts.get(node.likeness);
    if (count === undefined) return [];
    if (count <= MOST_ALIKE) return [node];
    counts.delete(node.likeness);
    return [{ ...node, text: `${count.toLocaleString("en-US")} like ${node.text}` }];
  });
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
  const childrenOf = new Map<number, TaskInfo[]>(tree.tasks.map((task) => [task.id, []]));
  const tops: TaskInfo[] = [];
  for (const task of tree.tasks) (childrenOf.get(task.parent ?? 0) ?? tops).push(task);
  const nodes = tops.map((task) => taskNode(task, childrenOf, 0));
  if (tree.otherWaits.length > 0) nodes.push(makeNode("(no task)", waitNodes(tree.otherWaits)));
  const lines: string[] = [];
  for (const node of fold(nodes)) {
    lines.push(plain(node.text));
    draw(node.children, "", lines);
  }
  return lines.length === 0 ? "(no tasks)" : lines.join("\n");
}
