// The arguments of a call of `fetch`, read as Node reads them.
import type { Sent } from "./resends.js";

export type Input = string | URL | Request;

/** Node asks for each of these by name, so it also finds getters that no loop over keys does. */
const MEMBERS = [
  "body",
  "cache",
  "credentials",
  "dispatcher",
  "duplex",
  "headers",
  "integrity",
  "keepalive",
  "method",
  "mode",
  "priority",
  "redirect",
  "referrer",
  "referrerPolicy",
  "signal",
  "window",
];

export function requestIn(input: Input): Request | undefined {
  const isRequest = typeof input === "object" && input !== null && "url" in input;
  return isRequest && typeof input.url === "string" ? input : undefined;
}

/** Copies the options, so that a signal can be added. Gives nothing for those that Node refuses. */
export function optionsOf(init: unknown): RequestInit | undefined {
  const options: Record<string, unknown> = {};
  if (init === undefined || init === null) return options;
  if (typeof init !== "object" && typeof init !== "function") return undefined;
  const given = init as Record<string, unknown>;
  // Other keys are for whatever has wrapped `fetch`, as Next.js does.
  for (const key in given) options[key] = given[key];
  for (const key of MEMBERS) {
    const value = key in options ? undefined : given[key];
    if (value !== undefined) options[key] = value;
  }
  const { signal } = options as RequestInit;
  if (signal === undefined || signal === null) return options;
  const usable =
    typeof signal.aborted === "boolean" && typeof signal.addEventListener === "function";
  return usable ? options : undefined;
}

let hostKeeps: boolean | undefined;

/** A Node that knows the option `priority` gives it a default, so no Request keeps its referrer. */
function hostKeepsReferrer(): boolean {
  hostKeeps ??= new Request(new Request("data:,", { referrer: "" })).referrer === "";
  return hostKeeps;
}

/** Any option makes a Request forget its referrer. Our signal must not count as one. */
export function keepReferrer(input: Input, options: RequestInit): void {
  const request = requestIn(input);
  if (request === undefined || !hostKeepsReferrer()) return;
  const given = options as Record<string, unknown>;
  if (MEMBERS.some((key) => key !== "priority" && given[key] !== undefined)) return;
  const { referrer, referrerPolicy } = request;
  if (referrer !== undefined && referrer !== "about:client") options.referrer = referrer;
  if (referrerPolicy) options.referrerPolicy = referrerPolicy;
}

export function signalOf(input: Input, { signal }: RequestInit): AbortSignal | undefined {
  return (signal === undefined ? requestIn(input)?.signal : signal) ?? undefined;
}

export function sentBy(input: Input, { method, body, headers }: RequestInit): Sent {
  const request = requestIn(input);
  return {
    method: method ?? request?.method ?? "GET",
    url: request?.url ?? `${input as string}`,
    body: body ?? request?.body ?? undefined,
    headers: headers ?? request?.headers,
  };
}
