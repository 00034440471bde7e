// Answers `asyncio-ts top`, for as long as that keeps its socket open.
import type { Socket } from "node:net";
import { taskCreated, taskEnded } from "../core/futures/channels.js";
import { makeLatentTasks, Task } from "../core/futures/task.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Member, Scope } from "../core/scopes/scope.js";
import { show } from "../core/support/arguments.js";
import { noop, realNow } from "../core/support/host.js";
import { overdueScopes } from "./overdue.js";
import type { Sample, WaitGroup } from "./remote-format.js";
import { nameOf, waitsUnder } from "./tree.js";

/** No screen has room for more of each. */
const MOST_GROUPS = 500;
const MOST_LISTED = 20;
const LONGEST_TEXT = 200;
/** How often the delay of Node's loop is measured, in milliseconds. */
const RESOLUTION = 10;

class Groups {
  readonly #byKind = new Map<string, WaitGroup>();

  /** Waits that differ only in their numbers are of one kind, and the oldest speaks for them. */
  add(name: string, waitsFor: string, age: number | undefined, site: string | undefined): void {
    const place = site === undefined ? "" : ` at ${site}`;
    const kind = waitsFor.replace(/\d+/g, "") + place;
    const group = this.#byKind.get(kind);
    const oldest = (): Omit<WaitGroup, "count" | "newest"> => ({
      waitsFor: (waitsFor + place).slice(0, LONGEST_TEXT),
      oldest: age,
      example: name.slice(0, LONGEST_TEXT),
    });
    if (group === undefined)
      return void this.#byKind.set(kind, { ...oldest(), count: 1, newest: age });
    group.count++;
    if (age === undefined) return;
    if (age > group.oldest!) Object.assign(group, oldest());
    group.newest = Math.min(group.newest!, age);
  }

  list(): WaitGroup[] {
    return [...this.#byKind.values()].sort((a, b) => b.count - a.count).slice(0, MOST_GROUPS);
  }
}

function topMembers({ root }: Loop): Member[] {
  const members: Member[] = [];
  for (let at = root.first; at !== undefined; at = at.next) {
    if (!(at instanceof Scope) || at.owner?.standIn === undefined) members.push(at);
  }
  return members;
}

function overdueOn({ root }: Loop): Scope[] {
  const scopes: Scope[] = [];
  for (let at = root.first; at !== undefined; at = root.following(at)) {
    if (at instanceof Scope && at.cancels > 0 && overdueScopes.has(at)) scopes.push(at);
  }
  return scopes;
}

class Sampler {
  readonly #delay = process
    .getBuiltinModule("node:perf_hooks")
    .monitorEventLoopDelay({ resolution: RESOLUTION });
  readonly #failures: { at: number; text: string }[] = [];
  #started = 0;
  #ended = 0;
  #since = realNow();

  readonly #onCreated = (): number => this.#started++;

  readonly #onEnded = (message: unknown): void => {
    const { task } = message as { task: Task };
    this.#ended++;
    if (task.state !== "failed") return;
    let text = `${task.name} failed`;
    try {
      text = `${task.name}: ${show(task.outcome)}`.slice(0, LONGEST_TEXT);
    } catch {
      // A getter of the error's own.
    }
    if (this.#failures.unshift({ at: realNow(), text }) > MOST_LISTED) this.#failures.pop();
  };

  constructor() {
    this.#delay.enable();
    taskCreated.subscribe(this.#onCreated);
    taskEnded.subscribe(this.#onEnded);
  }

  stop(): void {
    this.#delay.disable();
    taskCreated.unsubscribe(this.#onCreated);
    taskEnded.unsubscribe(this.#onEnded);
  }

  take(loops: Loop[]): Sample {
    const now = realNow();
    const groups = new Groups();
    let tasks = 0;
    for (const loop of loops) {
      makeLatentTasks(loop);
      for (const member of topMembers(loop)) {
        const task =
          member instanceof Scope && member.owner instanceof Task ? member.owner : undefined;
        if (task !== undefined) tasks++;
        if (task?.started === false) groups.add(task.name, "its first turn", undefined, undefined);
        else
          for (const wait of waitsUnder(member, task?.scope ?? loop.root)) {
            groups.add(task?.name ?? "(no task)", wait.description, wait.duration, wait.site);
          }
      }
    }
    const seconds = (now - this.#since) / 1000;
    const sample = {
      tasks,
      groups: groups.list(),
      started: this.#started / seconds,
      ended: this.#ended / seconds,
      delay: Math.max(0, this.#delay.max / 1e6 - RESOLUTION),
      overdue: loops
        .flatMap(overdueOn)
        .slice(0, MOST_LISTED)
        .map((scope) => nameOf(scope).slice(0, LONGEST_TEXT)),
      failures: this.#failures.map(({ at, text }) => ({ ago: now - at, text })),
      pools: loops.flatMap(({ resources }) =>
        [...resources].flatMap((each) => each.load?.() ?? []),
      ),
    };
    this.#started = this.#ended = 0;
    this.#since = now;
    this.#delay.reset();
    return { ...sample, cost: realNow() - now };
  }
}

/** Sends a sample for each request. It never keeps the program alive. */
export function serveSamples(socket: Socket, loops: () => Loop[]): void {
  const sampler = new Sampler();
  socket.unref();
  socket.on("error", noop).on("close", () => sampler.stop());
  socket.on("data", () => {
    try {
      socket.write(`${JSON.stringify(sampler.take(loops()))}\n`);
    } catch {
      socket.destroy();
    }
  });
}
