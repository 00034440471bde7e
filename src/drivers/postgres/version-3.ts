import type { Socket } from "node:net";
import { node } from "../../core/support/builtins.js";
import { noop } from "../../core/support/host.js";
import { patch } from "../patch.js";
import { sendCancelRequest, type BackendKey } from "./cancel-request.js";
import {
  markHandled,
  type Options,
  type Query,
  QUERY_CANCELED,
  type Version,
} from "./internals.js";

interface Connection {
  execute: (query: Query) => unknown;
  terminate(): void;
}

interface Query3 extends Query {
  options: { simple?: boolean; onexecute?: (connection: Connection) => unknown };
  readonly canceller: object | null | undefined;
  readonly tagged: boolean;
  /** Set as it is written to a connection. */
  state: BackendKey | null;
  active: boolean;
  describeFirst: unknown;
}

const connections = new WeakMap<BackendKey, Connection>();

function textOf(query: Query3): string {
  if (!query.tagged) return query.strings[0] ?? "";
  return query.strings.reduce((text, next, index) => {
    const value = query.args[index - 1];
    return text + (value instanceof query.constructor ? textOf(value as Query3) : "$1") + next;
  });
}

/** Only `onexecute` is shown the connection, and it is skipped for a query that must be described first. */
function learnConnection(query: Query3): void {
  let key: BackendKey | null = null;
  void Object.defineProperty(query, "state", {
    get: () => key,
    set(given: BackendKey) {
      key = given;
      if (connections.has(given) || !query.describeFirst) return;
      query.describeFirst = false;
      queueMicrotask(() => (query.describeFirst = true));
    },
  });
}

/** The driver's own way to withdraw a query strands the connection that later meets it. An empty one passes. */
function withdraw(query: Query3): void {
  // `sql.file` writes its text once it has read it.
  void Object.defineProperty(query, "strings", { get: () => [""], set: noop });
  query.args = [];
  query.options.simple = true;
  query.reject({ code: QUERY_CANCELED });
}

async function stop(query: Query3, options: Options): Promise<void> {
  if (query.state === null) return withdraw(query);
  const connection = connections.get(query.state);
  if (!query.active || connection === undefined) return;
  // The statement may end while the request is on its way, and the next must not take its place.
  const { execute } = connection;
  const held: Query[] = [];
  connection.execute = (next) => (held.push(next), false);
  try {
    await sendCancelRequest(options, query.state);
  } finally {
    connection.execute = execute;
    for (const next of held) execute(next);
  }
}

/** `terminate` only ends the socket, which a silent server never closes, and it is the one way to reach it. */
function destroy(connection: Connection | undefined): void {
  const undo = patch(
    node.net.Socket.prototype,
    "end",
    () =>
      function (this: Socket) {
        return this.destroy();
      },
  );
  try {
    connection?.terminate();
  } finally {
    undo();
  }
}

export const VERSION_3: Version<Query3> = {
  poolOf: (query) => query.canceller ?? undefined,
  textOf,
  divert(query, resolve, reject) {
    const theirs = { resolve: query.resolve.bind(query), reject: query.reject.bind(query) };
    query.resolve = (value) => ((query.active = false), resolve(value));
    query.reject = (error) => ((query.active = false), reject(error));
    return () => void Object.assign(query, theirs);
  },
  sendAlone(query, handler, outcome) {
    const { onexecute } = query.options;
    learnConnection(query);
    // A false answer tells the pool that the connection is full.
    query.options.onexecute = (connection) => {
      connections.set(query.state!, connection);
      onexecute?.(connection);
      return false;
    };
    query.catch = (rejected) => (markHandled(query), outcome.catch(rejected));
    try {
      handler(query);
    } finally {
      Reflect.deleteProperty(query, "catch");
    }
  },
  stop,
  drop(query) {
    if (query.state === null) withdraw(query);
    else destroy(connections.get(query.state));
  },
};

export const isVersion3 = (query: Query): boolean =>
  ["canceller", "state", "active", "resolve", "reject"].every((name) => Object.hasOwn(query, name));
