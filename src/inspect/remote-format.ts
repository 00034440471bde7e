// What passes between a program and the command that looks into it.
import type { TaskInfo, TaskTree, WaitInfo } from "./tree.js";

export const QUESTIONS = "asyncio-ts:inspect";
/** Raised when the command could misread an older program's answer. */
export const VERSION = 1;

/** The bytes that the command sends on a program's socket. A connection begins with one of the first two. */
export const REQUESTS = { snapshot: "s", samples: "t", nextSample: "\n" };

export interface Answer {
  version: number;
  error?: string;
}

export interface Question {
  /** `probe` starts the test of whether the loop is blocked, whose result is in the next `snapshot`. */
  ask: "probe" | "snapshot" | "serve";
  /** For `serve`: the socket on which `top` is listening. */
  path?: string;
  /** One from each copy of the library. */
  answers: Answer[];
}

/**
 * A tree as numbers, with each text once, since the inspector is slow to carry a large answer. A task
 * that differs from the one before only in id and name takes two numbers.
 */
export interface PackedTree {
  /** Each task's name, or 0 if it has the default one. */
  names: (string | 0)[];
  texts: string[];
  numbers: number[];
}

export interface Snapshot extends Answer {
  /** If the thread is stuck in synchronous code: its calls, newest first. */
  blockedAt: string[] | undefined;
  loops: (PackedTree & { kind: string })[];
}

export interface PoolLoad {
  name: string;
  workers: number;
  busy: number;
  queued: number;
}

/** The tasks that wait for the same kind of thing. */
export interface WaitGroup {
  waitsFor: string;
  count: number;
  /** In milliseconds. Not known for a promise outside the library. */
  oldest: number | undefined;
  newest: number | undefined;
  /** The name of the task that has waited longest. */
  example: string;
}

/** One line of JSON, for each request of `top`. */
export interface Sample {
  tasks: number;
  groups: WaitGroup[];
  /** Each second, since the sample before. */
  started: number;
  ended: number;
  /** The worst delay of Node's loop since then, in milliseconds. */
  delay: number;
  overdue: string[];
  failures: { ago: number; text: string }[];
  pools: PoolLoad[];
  /** How long taking this sample held the program up, in milliseconds. */
  cost: number;
}

const NONE = -1;
const AS_BEFORE = -2;

const sameWait = (a: WaitInfo, b: WaitInfo): boolean =>
  a.description === b.description &&
  a.duration === b.duration &&
  a.site === b.site &&
  a.scopes.length === b.scopes.length &&
  a.scopes.every((scope, index) => scope === b.scopes[index]);

const areTwins = (a: TaskInfo, b: TaskInfo): boolean =>
  a.parent === b.parent &&
  a.state === b.state &&
  a.cancelling === b.cancelling &&
  a.inCycle === b.inCycle &&
  a.createdAt === b.createdAt &&
  a.cancelledBy === b.cancelledBy &&
  a.waits.length === b.waits.length &&
  a.waits.every((wait, index) => sameWait(wait, b.waits[index]!));

export function packTree({ tasks, otherWaits }: TaskTree): PackedTree {
  const indexes = new Map<string, number>();
  const texts: string[] = [];
  const numbers: number[] = [];
  const text = (value: string | undefined): number => {
    if (value === undefined) return NONE;
    let index = indexes.get(value);
    if (index === undefined) indexes.set(value, (index = texts.push(value) - 1));
    return index;
  };
  const putWaits = (waits: WaitInfo[]): void => {
    numbers.push(waits.length);
    for (const { description, duration = NONE, site, scopes } of waits) {
      numbers.push(text(description), duration, text(site), scopes.length);
      for (const scope of scopes) numbers.push(text(scope));
    }
  };
  putWaits(otherWaits);
  let before: TaskInfo | undefined;
  for (const task of tasks) {
    numbers.push(task.id - (before?.id ?? 0));
    if (before !== undefined && areTwins(task, before)) {
      numbers.push(AS_BEFORE);
    } else {
      numbers.push(task.parent ?? NONE, text(task.state), Number(task.cancelling));
      numbers.push(Number(task.inCycle), text(task.createdAt), text(task.cancelledBy));
      putWaits(task.waits);
    }
    before = task;
  }
  const names = tasks.map(({ id, name }) => (name === `Task-${id}` ? 0 : name));
  return { names, texts, numbers };
}

/** Tasks that were packed as twins share one list of waits. */
export function unpackTree({ names, texts, numbers }: PackedTree): TaskTree {
  let at = 0;
  const number = (): number => numbers[at++]!;
  const optional = (): number | undefined => (number() === NONE ? undefined : numbers[at - 1]);
  const text = (): string | undefined => texts[number()];
  const list = <T>(take: () => T): T[] => {
    const items: T[] = [];
    for (let left = number(); left > 0; left--) items.push(take());
    return items;
  };
  const wait = (): WaitInfo => ({
    description: text()!,
    duration: optional(),
    site: text(),
    scopes: list(text) as string[],
  });
  const otherWaits = list(wait);
  let before: TaskInfo | undefined;
  const tasks = names.map((given): TaskInfo => {
    const id = (before?.id ?? 0) + number();
    const name = given === 0 ? `Task-${id}` : given;
    if (numbers[at] === AS_BEFORE) {
      at++;
      return (before = { ...before!, id, name });
    }
    return (before = {
      id,
      name,
      parent: optional(),
      state: text() as TaskInfo["state"],
      cancelling: number() === 1,
      inCycle: number() === 1,
      createdAt: text(),
      cancelledBy: text(),
      waits: list(wait),
    });
  });
  return { tasks, otherWaits };
}
