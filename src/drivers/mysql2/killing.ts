// What KILL QUERY would do to a statement, as far as its text tells.

const QUOTED =
  /--\s[^\n]*|#[^\n]*|\/\*(?!M?!)[^]*?\*\/|'[^'\\]*(?:\\[^][^'\\]*)*'|"[^"\\]*(?:\\[^][^"\\]*)*"|`[^`]*`/g;
const READS = /^[\s(]*(?:select|do|values|table|explain)\b/i;
const WRITES = /^[\s(]*(?:insert|replace|update|delete|with|load)\b/i;
/** Each is undone if killed, but has first committed the open transaction. */
const COMMITS_FIRST = /^\s*(?:alter\s+table|create\s+(?:\w+\s+)?index|lock\s+tables?)\b/i;
const WAITS = /^(?:sleep|benchmark|get_lock|(?:master|source)_(?:pos|gtid)_wait)$/i;

/** The text without its comments, and with a mark in place of each string and quoted name. */
function bare(sql: string): string {
  return sql.replace(QUOTED, (part) => (/^['"`]/.test(part) ? "_" : " "));
}

function callsIn(text: string): string[] {
  return Array.from(text.matchAll(/\b(\w+)\s*\(/g), ([, name]) => name!.toLowerCase());
}

/** The expression that BENCHMARK repeats is there to be timed. Any other call may do something. */
function onlyWaits(calls: string[]): boolean {
  return calls[0] === "benchmark" || calls.every((name) => WAITS.test(name));
}

/**
 * Whether a kill leaves nothing of it behind. Of several statements in one text, or of a procedure, the
 * earlier steps would stay.
 */
export function canKill(sql: string, inTransaction: boolean): boolean {
  const text = bare(sql);
  if (/;\s*[^\s;]/.test(text)) return false;
  // A lock outlives a killed statement, so the lock must be its only step, and show in its result.
  const calls = callsIn(text);
  if (calls.includes("get_lock"))
    return (
      /^\s*select\s+get_lock\s*\(/i.test(text) &&
      !/\b(?:from|into)\b/i.test(text) &&
      calls.filter((name) => WAITS.test(name)).length === 1
    );
  // With no table to read, a wait that is cut off ends in a success, which must then be recognised.
  if (READS.test(text) && calls.some((name) => WAITS.test(name)) && !/\bfrom\b/i.test(text))
    return onlyWaits(calls);
  return READS.test(text) || WRITES.test(text) || (!inTransaction && COMMITS_FIRST.test(text));
}

/** The words that may name a table that it changes, or that table's database. */
export function namesWritten(sql: string): string[] {
  if (!WRITES.test(bare(sql))) return [];
  const names = new Set<string>();
  const text = sql.replace(QUOTED, (part) => {
    if (part.startsWith("`")) names.add(part.slice(1, -1));
    return " ";
  });
  for (const [word] of text.matchAll(/(?<![\p{L}\w$])\d*[\p{L}_$][\p{L}\w$]*/gu)) names.add(word);
  return [...names];
}

/**
 * Whether `rows`, which came after a kill, are only what a waiting function gives when it is cut off.
 * The server reports those as a success.
 */
export function isCutOff(sql: string, rows: unknown): boolean {
  const text = bare(sql);
  const calls = callsIn(text);
  if (!READS.test(text) || calls.length === 0) return false;
  if (calls[0] === "get_lock") return firstValue(rows) === null;
  return onlyWaits(calls);
}

/** A row is an array, an object, or with `nestTables` an object of objects. */
function firstValue(rows: unknown): unknown {
  return typeof rows === "object" && rows !== null ? firstValue(Object.values(rows)[0]) : rows;
}
