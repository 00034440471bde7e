import { noop } from "../../core/support/host.js";
import {
  type Handler,
  markHandled,
  type Query,
  QUERY_CANCELED,
  type Version,
} from "./internals.js";

interface Exchange {
  readonly query: Query | null;
  readonly batch: { query: Query } | null;
  own: unknown;
  /** The driver's own limit on the wait after a cancel request. */
  readonly unanswered: NodeJS.Timeout | null;
}

interface Connection {
  readonly sent: Exchange[];
  readonly pending: Exchange[];
  destroy(): void;
}

interface Query4 extends Query {
  handler: Handler & { options?: object };
  readonly text: string;
  /** The queries of `sql.batch`. */
  readonly parts: Query4[] | undefined;
  readonly connection: Connection | undefined;
  fulfil: (value: unknown) => void;
  fail: (error: unknown) => void;
  watch: Promise<unknown>["then"];
  cancel(): Promise<void>;
}

/** The pool writes its own answer to this field, which is yes only for a BEGIN. */
const ALONE = { get: () => true, set: noop };

/**
 * While a result waits for the pool to look up its types, the driver's cancel throws the result away and
 * reports a stop, though the statement has run. This makes that attempt fail, and it is repeated later.
 */
const KEEP_RESULT = {
  set() {
    throw new Error("The statement has run, and its result is waiting for its types.");
  },
};

function textOf(query: Query4): string {
  if (query.parts) return query.parts.map(textOf).join(";\n");
  // `sql.file` has no text until it has been read, and a query is built only once.
  if (query.strings.length === 0) return "";
  try {
    return query.text;
  } catch {
    // The driver builds it again, and words the error.
    return "";
  }
}

/** A batch may be queued behind another caller's, and the driver would give it up only at its turn. */
function withdrawBatch(parts: Query4[], { pending }: Connection): boolean {
  const first = pending.findIndex(({ query }) => query === parts[0]);
  if (first < 0) return false;
  pending.splice(first, parts.length);
  for (const part of parts)
    part.reject(Object.assign(new Error("The batch was not sent."), { code: QUERY_CANCELED }));
  return true;
}

/** The driver holds the connection back by itself while its cancel request is on the way. */
function stop(query: Query4): unknown {
  const { parts, connection } = query;
  if (parts && connection && withdrawBatch(parts, connection)) return undefined;
  const sent = connection?.sent ?? [];
  const isOurs = (exchange: Exchange): boolean => (exchange.batch ?? exchange).query === query;
  if (!sent.some(isOurs)) return query.cancel();
  if (!sent.every(isOurs)) return undefined;
  const head = sent[0]!;
  const { own } = head;
  Object.defineProperty(head, "own", KEEP_RESULT);
  try {
    return query.cancel();
  } finally {
    Object.defineProperty(head, "own", { value: own, writable: true });
    // In a batch the driver forgets to clear it, and it would keep the process alive.
    if (parts) head.unanswered?.unref();
  }
}

export const VERSION_4: Version<Query4> = {
  poolOf: (query) => query.handler.options,
  textOf,
  divert(query, resolve, reject) {
    const { fulfil, fail } = query;
    query.fulfil = resolve;
    query.fail = reject;
    return () => {
      query.fulfil = fulfil;
      query.fail = fail;
    };
  },
  sendAlone(query, handler, outcome) {
    // The parts of a batch share one round trip, so only its end keeps others out.
    void Object.defineProperty(query.parts?.at(-1) ?? query, "alone", ALONE);
    query.watch = (fulfilled, rejected) => (markHandled(query), outcome.then(fulfilled, rejected));
    handler(query);
  },
  stop,
  drop(query) {
    if (query.connection) query.connection.destroy();
    else query.cancel().catch(noop);
  },
};

export const isVersion4 = (query: Query): boolean =>
  ["fulfil", "fail", "watch", "alone", "connection", "text"].every((name) => name in query) &&
  "options" in query.handler;
