// The tests of a bundle, which its host runs one at a time.

const tests = [];
let file = "";
/** What the running test has asked for, that only Node has. */
let missing;

export function beginFile(name) {
  file = name;
}

export function register(name, options, body) {
  tests.push({ name: `${file}: ${name}`, skip: options?.skip, body });
}

/** A function that stands for something of Node's. A test that calls it is skipped, and says why. */
export function onlyInNode(what) {
  return function () {
    missing ??= what;
    throw new Error(`This test needs ${what}.`);
  };
}

export const testNames = () => tests.map(({ name }) => name);

/** Gives `{}`, `{ skip }` or `{ failure }`. */
export async function runTest(index) {
  const { skip, body } = tests[index];
  if (skip) return { skip };
  missing = undefined;
  try {
    await body();
    return {};
  } catch (error) {
    if (missing !== undefined) return { skip: `needs ${missing}` };
    return { failure: `${error}\n${error?.stack ?? ""}` };
  }
}
