import { InvalidStateError } from "../support/errors.js";
import type { Observer } from "./observer.js";
import { Overdue } from "./overdue.js";
import { Reports } from "./reports.js";
import type { Resource } from "./resource.js";
import { Scheduler } from "./scheduler.js";
import { Scope } from "../scopes/scope.js";

/** The public face of a loop. The layer that defines `EventLoop` merges it into this type. */
export interface LoopFace {}

/** A scheduler with what lives on it. The public `EventLoop` is a face for this. */
export class Loop extends Scheduler<Observer> {
  /** Holds every task, and the waits of code that belongs to no task. */
  readonly root: Scope = new Scope(this, undefined, undefined);
  readonly overdue: Overdue<Scope> = new Overdue(this);
  /** How many foreign promises each scope is watching through a Future, under a virtual clock. */
  readonly watching = new Map<Scope, number>();
  readonly reports = new Reports();
  readonly resources = new Set<Resource>();
  /**
   * What keeps the loop running, if anything does: being the default loop, a call of `run`, or a call
   * of `runForever` or `runUntilComplete`.
   */
  driver: "default" | "run" | "caller" | undefined;
  closed = false;
  debug = false;
  /** In debug mode, a turn longer than this many milliseconds gets a warning. */
  slowTurn = 100;
  face: LoopFace | undefined;
  /** Replaces the Task constructor when set. Typed where tasks are. */
  taskFactory: unknown;

  get running(): boolean {
    return this.driver !== undefined;
  }

  override get occupied(): boolean {
    return this.root.first !== undefined;
  }

  checkOpen(method: string): void {
    if (this.closed) throw new InvalidStateError(`${method}() cannot use a loop that is closed.`);
  }

  /** Takes on something that the program has opened. */
  own(resource: Resource): void {
    this.resources.add(resource);
    this.observer?.opened(resource);
  }
}
