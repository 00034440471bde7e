import { ReadonlyFuture } from "../core/futures/future.js";
import { membersUnder } from "../core/scopes/members.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import { Task, tasksOf } from "../core/futures/task.js";
import type { Wait } from "../core/waits/wait.js";

type Graph = Map<object, object[]>;

/** What a task, a future or a set of futures is waiting for. */
function blockersOf(node: object): object[] {
  if (node instanceof Set) return [...(node as Set<object>)];
  if (!(node instanceof ReadonlyFuture) || node.done) return [];
  if (!(node instanceof Task)) return [...node.blockers()];
  const blockers: object[] = [];
  let canProceed = false;
  for (const at of membersUnder(node.scope)) {
    if (at instanceof Scope) {
      canProceed ||= at.first === undefined;
      continue;
    }
    const { kind, data, state } = at as Wait;
    const blocker = state === "parked" ? kind.blocker?.(data) : undefined;
    canProceed ||= blocker !== node;
    if (blocker !== undefined) blockers.push(blocker);
  }
  // One branch of a task may wait for a lock that another branch holds, and will release.
  return canProceed ? blockers.filter((blocker) => blocker !== node) : blockers;
}

/** Takes away, again and again, the nodes that nothing points to. Returns the rest, reversed. */
function peel(graph: Graph): Graph {
  const incoming = new Map<object, number>();
  for (const targets of graph.values()) {
    for (const target of targets) incoming.set(target, (incoming.get(target) ?? 0) + 1);
  }
  const loose = [...graph.keys()].filter((node) => !incoming.has(node));
  for (const node of loose) {
    for (const target of graph.get(node)!) {
      incoming.set(target, incoming.get(target)! - 1);
      if (incoming.get(target) === 0) loose.push(target);
    }
    graph.delete(node);
  }
  const reversed: Graph = new Map([...graph.keys()].map((node) => [node, []]));
  for (const [node, targets] of graph)
    for (const target of targets) reversed.get(target)!.push(node);
  return reversed;
}

/** The tasks that lie on a cycle of waits, or on a path from one cycle to another. */
export function tasksInCycles(loop: Loop): Set<object> {
  const graph: Graph = new Map();
  const unvisited: object[] = tasksOf(loop);
  for (let node = unvisited.pop(); node !== undefined; node = unvisited.pop()) {
    if (graph.has(node)) continue;
    const blockers = blockersOf(node);
    // Most tasks wait for no other, and so lie on no cycle.
    if (blockers.length > 0) graph.set(node, blockers);
    for (const blocker of blockers) unvisited.push(blocker);
  }
  for (const [node, blockers] of graph)
    graph.set(
      node,
      blockers.filter((each) => graph.has(each)),
    );
  return new Set(peel(peel(graph)).keys());
}
