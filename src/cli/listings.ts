// The output of `ps` and `pstree`.
import { formatDuration, formatTaskTree, plain } from "../inspect/format.js";
import { type Snapshot, unpackTree } from "../inspect/remote-format.js";
import type { TaskTree } from "../inspect/tree.js";
import type { Findings } from "./visit.js";

export interface ThreadView {
  /** `main`, or a worker's `threadId`. */
  thread: string;
  /** The calls that hold the thread up, newest first, or `null` if it is not blocked. Empty if they are not known. */
  blockedAt: string[] | null;
  loops: (TaskTree & { kind: string })[];
}

const isUsed = ({ tasks, otherWaits }: TaskTree): boolean => tasks.length + otherWaits.length > 0;

export function viewsOf(findings: Findings): ThreadView[] {
  return findings.flatMap(({ thread = "main", answers }) => {
    const snapshots = answers as Snapshot[];
    if (snapshots.length === 0) return [];
    const loops = snapshots
      .flatMap((each) => each.loops)
      .map((loop) => ({ kind: loop.kind, ...unpackTree(loop) }));
    return { thread, blockedAt: snapshots[0]!.blockedAt ?? null, loops: loops.filter(isUsed) };
  });
}

export function blockedLines({ thread, blockedAt }: ThreadView): string[] {
  if (blockedAt === null) return [];
  const who = thread === "main" ? "The loop" : `Thread ${thread}`;
  if (blockedAt.length === 0) return [`${who} is blocked in synchronous code.`];
  return [
    `${who} is blocked in synchronous code:`,
    ...blockedAt.map((frame) => `  ${plain(frame)}`),
  ];
}

function titleOf({ thread }: ThreadView, kind: string): string {
  const loop = { default: "The default loop", run: "The loop of run()" }[kind] ?? `A ${kind} loop`;
  return thread === "main" ? loop : `${loop}, in thread ${thread}`;
}

function paragraphs(views: ThreadView[], body: string[]): string {
  const blocked = views.map((view) => blockedLines(view).join("\n")).filter(Boolean);
  // A thread that did not answer may well have tasks.
  const silent = views.some(({ blockedAt }) => blockedAt?.length === 0);
  return [...blocked, ...(body.length > 0 || silent ? body : ["(no tasks)"])].join("\n\n");
}

export function pstree(views: ThreadView[]): string {
  const several = views.flatMap(({ loops }) => loops).length > 1;
  const trees = views.flatMap((view) =>
    view.loops.map(
      (loop) => `${several ? `${titleOf(view, loop.kind)}:\n` : ""}${formatTaskTree(loop)}`,
    ),
  );
  return paragraphs(views, trees);
}

/** A line of `ps`: one wait of one task. */
export interface Row {
  thread: string;
  id: number | null;
  name: string;
  state: string;
  /** In milliseconds. */
  waited: number | null;
  waitsFor: string | null;
  scopes: string[];
  site: string | null;
}

export function rowsOf(views: ThreadView[]): Row[] {
  const rows: Row[] = [];
  for (const { thread, loops } of views) {
    for (const { tasks, otherWaits } of loops) {
      const nobody = {
        id: null,
        name: "(no task)",
        state: "waiting",
        cancelling: false,
        waits: otherWaits,
      };
      for (const { id, name, state, cancelling, waits } of otherWaits.length > 0
        ? [...tasks, nobody]
        : tasks) {
        for (const wait of waits.length > 0 ? waits : [undefined]) {
          rows.push({
            thread,
            id,
            name,
            state: cancelling ? "cancelling" : state,
            waited: wait?.duration ?? null,
            waitsFor: wait?.description ?? null,
            scopes: wait?.scopes ?? [],
            site: wait?.site ?? null,
          });
        }
      }
    }
  }
  return rows.sort((a, b) => (b.waited ?? -1) - (a.waited ?? -1));
}

/** One long name must not push every row's last column out of sight. */
const WIDEST = 40;

/** Pads each column but the last. Those in `numeric` stand to the right. */
export function table(rows: string[][], numeric: number[]): string[] {
  const widths = rows[0]!.map((_, column) =>
    rows.reduce((widest, row) => Math.min(Math.max(widest, row[column]!.length), WIDEST), 0),
  );
  const pad = (cell: string, column: number): string =>
    numeric.includes(column) ? cell.padStart(widths[column]!) : cell.padEnd(widths[column]!);
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}

export function ps(views: ThreadView[]): string {
  const rows = rowsOf(views).map(({ thread, id, name, state, waited, waitsFor, scopes, site }) => [
    `${thread === "main" ? "" : `${thread}:`}${id ?? "-"}`,
    plain(name),
    state,
    waited === null ? "-" : formatDuration(waited),
    plain(
      `${waitsFor ?? ""}${site === null ? "" : ` at ${site}`}${scopes.length > 0 ? ` [in ${scopes.join(" > ")}]` : ""}`,
    ),
  ]);
  const header = ["ID", "TASK", "STATE", "WAITED", "WAITS FOR"];
  return paragraphs(views, rows.length === 0 ? [] : [table([header, ...rows], [0, 3]).join("\n")]);
}

/** JSON escapes only some of the characters that a terminal obeys. */
export function toJson(value: unknown): string {
  return plain(JSON.stringify(value));
}
