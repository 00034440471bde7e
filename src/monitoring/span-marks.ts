import { type Span, trace } from "@opentelemetry/api";
import type { Member, Scope } from "../core/scopes/scope.js";
import type { CancelledError, TimeoutError } from "../core/support/errors.js";

/** The outermost scope, from `scope` outwards, that was asked to stop. One with this very error comes first. */
function cancelledScope(scope: Scope | undefined, error: CancelledError): Scope | undefined {
  let any: Scope | undefined;
  let exact: Scope | undefined;
  for (let at = scope; at !== undefined; at = at.parent) {
    if (at.cancels > 0) any = at;
    if (at.cancels > 0 && at.cancelled!.error === error) exact = at;
  }
  return exact ?? any;
}

/** Marks spans. It leaves their status alone, since a cancel or a timeout may well be expected. */
export class SpanMarks {
  /** The loop ends a wait in no particular context, so each one's span is noted at its start. */
  readonly #spans = new WeakMap<object, Span>();
  readonly #marked = new WeakSet<Span>();

  began(member: object): void {
    const span = trace.getActiveSpan();
    if (span?.isRecording() === true) this.#spans.set(member, span);
  }

  cancelThrown(member: object, error: CancelledError): void {
    this.#markCancelled(this.#spans.get(member), (member as Member).parent, error);
  }

  checkThrew(scope: object, error: CancelledError): void {
    this.#markCancelled(trace.getActiveSpan(), scope as Scope, error);
  }

  timedOut(scope: object, { message, stopped }: TimeoutError): void {
    const span = this.#spans.get(scope);
    if (span?.isRecording() !== true) return;
    span.setAttribute("asyncio.timed_out", true);
    span.addEvent("asyncio.timeout", { "asyncio.reason": message, "asyncio.stopped": stopped });
  }

  #markCancelled(span: Span | undefined, scope: Scope | undefined, error: CancelledError): void {
    if (span?.isRecording() !== true || this.#marked.has(span)) return;
    const cancelled = cancelledScope(scope, error);
    // A span that the cancelled work only inherited goes on, as the one around a race does.
    if (cancelled === undefined || this.#spans.get(cancelled) === span) return;
    this.#marked.add(span);
    span.setAttribute("asyncio.cancelled", true);
    span.addEvent("asyncio.cancel", { "asyncio.reason": error.message });
  }
}
