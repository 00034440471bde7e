// Holds docs/from-asyncio.md against asyncio's names and the library's.

const spansOf = (cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, code]) => code);

/** The cells of each table row, by the heading above it. */
function tablesOf(page) {
  return new Map(
    page.split(/^## /m).map((section) => {
      const lines = section.split("\n");
      const rows = lines.filter((line) => line.startsWith("|")).slice(2);
      return [
        lines[0],
        rows.map((row) =>
          row
            .split("|")
            .slice(1, -1)
            .map((cell) => cell.trim()),
        ),
      ];
    }),
  );
}

/** Entries of the page, which remember whether anything needed them. */
class Entries {
  #values = new Map();
  unused = new Set();

  add(key, value) {
    const full = key.replace(/^loop\./, "EventLoop.");
    this.#values.set(full, value);
    this.unused.add(full);
  }

  take(keys) {
    const key = keys.find((each) => this.#values.has(each));
    this.unused.delete(key);
    return this.#values.get(key);
  }
}

/** The general rule: the same letters, in camelCase. */
const follows = (python, ours) =>
  python === ours ||
  (python[0] === ours[0] &&
    /^[a-z][a-zA-Z]*$/.test(ours) &&
    python.replaceAll("_", "") === ours.toLowerCase());

function byRule(declared, owner, name) {
  const prefix = owner === undefined ? "" : `${owner}.`;
  if (declared.has(prefix + name)) return { target: prefix + name };
  const names = [...declared.keys()].filter((key) => key.startsWith(prefix));
  const find = (python) => names.find((key) => follows(python, key.slice(prefix.length)));
  const direct = find(name);
  const [, verb, state] = /^(is|get|set)_(.*)/.exec(name) ?? [];
  if (direct !== undefined || owner === undefined || verb === undefined) return { target: direct };
  const target = find(state);
  return verb !== "set" || declared.get(target)?.writable ? { target, isProperty: true } : {};
}

function readEntries(tables, problems) {
  const renamed = new Entries();
  const declined = new Entries();
  for (const [theirs, ours] of tables.get("Names that differ").map((row) => row.map(spansOf)))
    for (const [index, key] of theirs.entries())
      renamed.add(key, ours[ours.length > 1 ? index : 0]);
  for (const [theirs, reason] of tables.get("Not offered")) {
    if (reason === "") problems.push(`${theirs} is declined without a reason`);
    // A row that starts with words is about something that the walk does not list.
    if (theirs.startsWith("`")) for (const key of spansOf(theirs)) declined.add(key, true);
  }
  return { renamed, declined };
}

/** Words of JavaScript, and the variables of the page's snippets. */
const NOT_OURS = new Set(
  "await async for using new catch true yield f x a b c t g fn KeyError TypeError RangeError ValueError".split(
    " ",
  ),
);

/** Every word of code that the page offers to the reader must be one that the library has. */
function unknownWords(tables, declared) {
  const known = new Set(
    [...declared].flatMap(([name, { parameters }]) => [...name.split("."), ...parameters]),
  );
  const skipped = /^(Names that differ|Where behaviour)/;
  return [...tables]
    .flatMap(([heading, rows]) => (skipped.test(heading) ? [] : rows))
    .flatMap((row) => spansOf(row.at(-1)))
    .flatMap((code) => code.replace(/"[^"]*"|using \w+/g, "").match(/[A-Za-z]\w*(\.\w+)?/g) ?? [])
    .filter((word) => {
      const [head, member] = word.split(".");
      if (member === undefined) return !known.has(word) && !NOT_OURS.has(word);
      const owner = { loop: "EventLoop", task: "Task", lock: "Lock", group: "ExceptionGroup" }[
        head
      ];
      return !declared.has(`${owner ?? head}.${member}`);
    })
    .map((word) => `the page offers ${word}, which does not exist`);
}

/** Gives what is wrong, as sentences. `python` is the recording; `declared` is from the declarations. */
export function problemsOf(python, page, declared) {
  const tables = tablesOf(page);
  const problems = unknownWords(tables, declared);
  const { renamed, declined } = readEntries(tables, problems);

  /** Finds our name for one of theirs, by the page's word if it has one, and else by the rule. */
  function locate(owner, name, keys) {
    const given = renamed.take(keys);
    if (given === undefined) return byRule(declared, owner, name);
    const target = given.replace(/^\./, `${owner}.`);
    return declared.has(target) ? { target } : {};
  }

  function checkParameter(call, keys, target, name) {
    const ours = declared.get(target).parameters;
    if (ours.some((each) => follows(name, each))) return;
    const scoped = [...keys.map((key) => `${key}(${name}=)`), `${name}=`];
    if (ours.includes(renamed.take(scoped))) return;
    if (declined.take([...keys.map((key) => `${key}()`), ...scoped])) return;
    problems.push(`${call}(${name}=) is neither mapped nor declined`);
  }

  for (const [call, taken] of Object.entries(python)) {
    const [head, member] = call.split(".");
    const top = locate(undefined, head, [head]);
    // A class that is missing is reported, or declined, once for all of its members.
    if (member !== undefined && top.target === undefined) continue;
    const keys =
      member === undefined ? [head, top.target] : [call, `${top.target}.${member}`, `.${member}`];
    const { target, isProperty } = member === undefined ? top : locate(top.target, member, keys);
    if (target === undefined) {
      if (!declined.take(keys)) problems.push(`${call} is neither mapped nor declined`);
    } else if (!isProperty) {
      for (const name of taken.match(/\w+/g) ?? []) {
        // The abstract loop leaves out a subprocess's options, and the real one lists them.
        if (!(head === "AbstractEventLoop" && name === "kwargs"))
          checkParameter(call, keys, target, name);
      }
    }
  }
  for (const key of [...renamed.unused, ...declined.unused])
    problems.push(`the page lists ${key}, which asyncio lacks or the rules cover`);
  return problems;
}
