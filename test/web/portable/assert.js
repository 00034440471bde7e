// The part of node:assert/strict that the portable tests use.

function show(value) {
  try {
    return JSON.stringify(value, (_, each) => (each instanceof Error ? String(each) : each));
  } catch {
    return String(value);
  }
}

function check(holds, message, otherwise) {
  if (holds) return;
  if (message instanceof Error) throw message;
  const error = new Error(message ?? otherwise());
  throw Object.assign(error, { name: "AssertionError" });
}

function same(a, b, open = []) {
  if (Object.is(a, b)) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false;
  if (open.includes(a)) return true;
  const inner = (x, y) => same(x, y, [...open, a]);
  if (a instanceof Set)
    return a.size === b.size && [...a].every((x) => b.has(x) || [...b].some((y) => inner(x, y)));
  if (a instanceof Map)
    return a.size === b.size && [...a].every(([key, x]) => b.has(key) && inner(x, b.get(key)));
  if (a instanceof Date && a.getTime() !== b.getTime()) return false;
  if (a instanceof Error && a.message !== b.message) return false;
  if (Array.isArray(a) && a.length !== b.length) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && inner(a[key], b[key]))
  );
}

function fits(error, expected) {
  if (expected === undefined || typeof expected === "string") return true;
  if (expected instanceof RegExp) return expected.test(String(error));
  if (typeof expected === "function") {
    const isClass = expected === Error || expected.prototype instanceof Error;
    return isClass ? error instanceof expected : expected(error) === true;
  }
  const keys = [
    ...Object.keys(expected),
    ...(expected instanceof Error ? ["name", "message"] : []),
  ];
  return keys.every((key) =>
    expected[key] instanceof RegExp && typeof error?.[key] === "string"
      ? expected[key].test(error[key])
      : same(error?.[key], expected[key]),
  );
}

const checkThrown = (error, expected, message) =>
  check(fits(error, expected), message, () => `threw ${error?.stack ?? show(error)}`);

const comparing = (holds, relation) => (actual, expected, message) =>
  check(holds(actual, expected), message, () => `${show(actual)} ${relation} ${show(expected)}`);

const ok = (value, message) => check(value, message, () => `${show(value)} is not truthy`);

export default Object.assign(ok, {
  ok,
  fail: (message) => check(false, message, () => "failed"),
  equal: comparing(Object.is, "is not"),
  notEqual: comparing((a, b) => !Object.is(a, b), "is"),
  deepEqual: comparing((a, b) => same(a, b), "differs from"),
  notDeepEqual: comparing((a, b) => !same(a, b), "is the same as"),
  match: (text, pattern, message) =>
    check(pattern.test(text), message, () => `${show(text)} does not match ${pattern}`),
  doesNotMatch: (text, pattern, message) =>
    check(!pattern.test(text), message, () => `${show(text)} matches ${pattern}`),
  throws(fn, expected, message) {
    try {
      fn();
    } catch (error) {
      return checkThrown(error, expected, message);
    }
    check(false, message, () => "nothing was thrown");
  },
  async rejects(work, expected, message) {
    try {
      await (typeof work === "function" ? work() : work);
    } catch (error) {
      return checkThrown(error, expected, message);
    }
    check(false, message, () => "nothing was rejected");
  },
});
