import { Coroutine } from "../core/futures/coroutine.js";
import {
  spawn,
  type Startable,
  type Task,
  TASK_OPTIONS,
  type TaskOptions,
} from "../core/futures/task.js";
import { currentScope } from "../core/scheduling/current.js";
import type { Scope } from "../core/scopes/scope.js";
import { checkOptions } from "../core/support/arguments.js";
import { checkpoint, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { isStartable } from "./work.js";

/** Keeps a task group to its `limit`. A child that finds no room waits in line before it calls its work. */
export class GroupLimit {
  readonly #limit: number;
  readonly #group: Scope;
  /** Places that are held, or set aside for a woken child. */
  #taken = 0;
  readonly #children = new WaitQueue();
  readonly #producers = new WaitQueue();
  /** The work of each child that has not had a place. */
  readonly #unstarted = new Map<Task, Startable<unknown>>();

  static readonly #PLACE: WaitKind<void, GroupLimit> = {
    describe: (limit) => `its turn in a task group with a limit of ${limit.#limit}`,
    take: () => undefined,
    abandon({ data: limit }, woken) {
      if (woken) limit.#taken--;
      limit.#serve();
    },
  };

  static readonly #ROOM: WaitKind<void, GroupLimit> = {
    describe: (limit) => `room in a task group with a limit of ${limit.#limit}`,
    take(wait) {
      const limit = wait.data;
      if (!limit.#hasRoom) return limit.#producers.rejoin(wait);
      // The next producer must see what this one does with the room.
      if (limit.#producers.size > 0) {
        wait.parent!.loop.afterTurn({ run: () => (limit.#serve(), false) });
      }
      return undefined;
    },
    abandon: (wait) => wait.data.#serve(),
  };

  constructor(limit: number, group: Scope) {
    this.#limit = limit;
    this.#group = group;
  }

  /** A freed place goes to a waiting child at once, so while there is room none is waiting. */
  get #hasRoom(): boolean {
    return this.#taken < this.#limit;
  }

  spawn<T>(work: Startable<T>, options: TaskOptions | undefined): Task<T> {
    if (!this.#hasRoom && isStartable(work)) return this.#enqueue(work, options);
    // Counted first, since an eager child may add children of its own.
    this.#taken++;
    try {
      return spawn(this.#group.loop, work, options, this.#group);
    } catch (error) {
      this.#taken--;
      throw error;
    }
  }

  #enqueue<T>(work: Startable<T>, options: TaskOptions | undefined): Task<T> {
    checkOptions("createTask()", options, TASK_OPTIONS);
    if (work instanceof Coroutine) work.take();
    const inTurn = async (): Promise<T> => {
      const place = this.#children.park(currentScope(), GroupLimit.#PLACE, this);
      this.#serve();
      await place;
      this.#unstarted.delete(task);
      return await (typeof work === "function" ? work() : work.start());
    };
    // Eager, so that it is in line before the next child is made.
    const task = spawn(this.#group.loop, inTurn, { ...options, eager: true }, this.#group);
    this.#unstarted.set(task, work);
    return task;
  }

  /** Frees the place of a child that has ended, if it had one. */
  release(child: Task): void {
    const work = this.#unstarted.get(child);
    if (work === undefined) this.#taken--;
    else this.#unstarted.delete(child);
    if (work instanceof Coroutine) work.close();
    this.#serve();
  }

  waitForRoom(scope: Scope): Promise<void> {
    return this.#hasRoom && this.#producers.size === 0
      ? checkpoint(scope, undefined)
      : this.#producers.park(scope, GroupLimit.#ROOM, this);
  }

  #serve(): void {
    while (this.#hasRoom && this.#children.wakeNext()) this.#taken++;
    if (this.#hasRoom) this.#producers.first?.wake();
  }
}
