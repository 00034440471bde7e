// What a statement's first words say about how a cancel must treat it.

/**
 * - `work`: not begun after a cancel, and stopped by one.
 * - `whole`: not begun after a cancel, but awaited once sent, since a part of it may commit.
 * - `commit`: the same, and rolled back in its place if it is not begun.
 * - `upkeep`: always sent and awaited. It undoes or releases something, or an ORM sends it outside its
 *   own `try`, or on a connection that it opens for whichever caller comes next.
 */
export type StatementKind = "work" | "whole" | "commit" | "upkeep";

const COMMENTS = /^(?:\s|--[^\n]*|#[^\n]*|\/\*[^]*?\*\/)*/;
const QUOTED =
  /--[^\n]*|\/\*[^]*?(?:\*\/|$)|'[^']*'?|"[^"]*"?|`[^`]*`?|\$(\w*)\$[^]*?(?:\$\1\$|$)/g;

const BEGINS = /^(?:begin(?!\s+not\b)|start\s+transaction)\b/i;
const COMMITS = /^(?:commit|end|prepare\s+transaction|xa\s+(?:commit|prepare))\b/i;
const ROLLS_BACK = /^(?:rollback|abort)\b(?!(?:\s+(?:work|transaction))?\s+to\b)/i;
/** The second half of a commit in two phases. The decision has been made, and must be carried out. */
const DECIDED = /^commit\s+prepared\b/i;
const UPKEEP =
  /^(?:rollback|abort|savepoint|release|set(?!\s+statement\b)|reset|use|show|close|deallocate|discard|unlisten|unlock|xa)\b/i;
const UNLOCKS = /^(?:select|do)\s+(?:pg_advisory_unlock\w*|release_(?:all_)?locks?)\s*\(/i;
const ASKS_OF_SERVER =
  /^select\s+version\s*\(|^(?:select|with)\b[^]*\bfrom\s+(?:pg_catalog\.)?pg_(?:type|range)\b/i;

const WRITES = /\b(?:insert|update|delete|merge)\b/i;

function withoutComments(sql: string): string {
  return sql.slice(COMMENTS.exec(sql)![0].length);
}

function kindOfOne(sql: string, inTransaction: boolean): StatementKind {
  if (COMMITS.test(sql) && !DECIDED.test(sql)) return "commit";
  if ([BEGINS, DECIDED, UPKEEP, UNLOCKS].some((words) => words.test(sql))) return "upkeep";
  if (ASKS_OF_SERVER.test(sql) && !WRITES.test(sql)) return "upkeep";
  return !inTransaction && /^call\b/i.test(sql) ? "whole" : "work";
}

/** It reads the whole text, so it is asked only once a cancel has come. */
export function kindOf(sql: string, inTransaction: boolean): StatementKind {
  if (/^do\b[^]*\bcommit\b/i.test(withoutComments(sql))) return "whole";
  const kind = kindOfAll(sql, inTransaction);
  // Servers differ on whether a backslash escapes a quote. If that matters, the careful answer is right.
  const escaped = sql.includes("\\'") ? kindOfAll(sql.replace(/\\[^]/g, ""), inTransaction) : kind;
  return kind === escaped ? kind : "whole";
}

function kindOfAll(sql: string, inTransaction: boolean): StatementKind {
  const parts = sql
    .replace(QUOTED, " ")
    .split(";")
    .map(withoutComments)
    .filter((part) => part !== "");
  const kinds = new Set(parts.map((part) => kindOfOne(part, inTransaction)));
  if (kinds.has("commit")) return parts.some((part) => BEGINS.test(part)) ? "whole" : "commit";
  if (kinds.has("whole")) return "whole";
  return kinds.has("work") || kinds.size === 0 ? "work" : "upkeep";
}

/** Whether `sql` begins a transaction, ends one, or neither. Every statement is asked. */
export function boundaryOf(sql: string): "begins" | "ends" | undefined {
  if (/^(?:select|insert|update|delete)\b/i.test(sql)) return undefined;
  const text = withoutComments(sql);
  if (BEGINS.test(text)) return /;\s*(?:commit|end|rollback)\b/i.test(text) ? "ends" : "begins";
  return COMMITS.test(text) || ROLLS_BACK.test(text) ? "ends" : undefined;
}

/** For the task tree. It stops before anything that could be a value, and a double quote could begin one. */
export function firstWords(sql: string): string {
  const words = /^[a-z_]\w*(?:\s+(?:[a-z_][\w.]*|\*)(?![\w.'])){0,3}/i.exec(
    withoutComments(sql),
  )?.[0];
  const [verb = "a statement", ...rest] = words?.split(/\s+/) ?? [];
  const safe = rest.findIndex((word) => /^(?:true|false|to)$/i.test(word));
  return [verb, ...(safe < 0 ? rest : rest.slice(0, safe))].join(" ");
}
