// The adapter's own queries, which no cancel stops and no tracer sees.
import { classOf, type Callback, type Command, type Connection } from "./internals.js";

const own = new WeakSet<Command>();

export const isOwn = (command: Command): boolean => own.has(command);

export function ownQuery(connection: Connection, sql: string, callback: Callback): Command {
  // The user's settings must not shape these rows.
  const typeCast = (field: { string(): unknown }): unknown => field.string();
  const options = { sql, rowsAsArray: true, nestTables: false, typeCast };
  const command = classOf(connection).createQuery(options, undefined, callback, connection.config);
  own.add(command);
  return command;
}

/** Gives the first value of the first row. */
export function ask(connection: Connection, sql: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const done: Callback = (error, rows) =>
      error ? reject(error) : resolve((rows as unknown[][])[0]?.[0]);
    connection.addCommand(ownQuery(connection, sql, done));
  });
}
