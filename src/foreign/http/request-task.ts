import { Task, useTaskId } from "../../core/futures/task.js";
import type { Scope } from "../../core/scopes/scope.js";
import type { CancelledError } from "../../core/support/errors.js";

/** A request, as its task sees it. */
export interface TaskHolder {
  readonly name: string;
  readonly host: { readonly sparing: boolean };
  noteCancel(error: CancelledError): void;
}

/** The task of a request. It runs nothing itself, and its request ends it. */
export class RequestTask extends Task<void> {
  #request: TaskHolder | undefined;

  /** Makes the task that was latent in `scope`, with the id and the place that were kept for it. */
  static around(scope: Scope, id: number, request: TaskHolder): RequestTask {
    scope.owner = undefined;
    useTaskId(id);
    const task = new RequestTask(undefined, { name: request.name }, scope.loop);
    task.#request = request;
    task.scope.enclose(scope);
    return task;
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done || this.#request?.host.sparing !== false) return false;
    this.#request.noteCancel(error);
    return super.cancelWith(error);
  }
}
