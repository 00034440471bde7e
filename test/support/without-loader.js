// The tests that `npm test -- --loader` skips, since the loader is meant to change what they assert.
// Its rules hold for the whole process, so the comment that turns it off in one file is not enough.

const TESTS = {
  "a swallowed cancel stands under the loader": [
    /^tasks: gives the traces recorded/,
    /^a cancel is thrown once, from every/,
    /^a swallowed cancel gets one warning/,
    /^COMMIT is not begun after a swallowed cancel/,
    /^work that never listened still returns/,
    /^throwIfCancelled throws a pending cancel once/,
    /^debug mode names the loser of a Promise.race/,
    /^a value that the body returns after the deadline/,
    /^without a grace, a warning names such a loop/,
    /^a retry loop that swallows the cancel is found/,
    /^a task that cleans up and returns fails only/,
    /^a loop that swallows its cancel fails/,
  ],
  "the loader cannot tell the cleanup of a file that it left alone": [
    /^COMMIT is not begun after a cancel, and cleanup goes through/,
    /^a cancel before the response closes the connection, and cleanup can fetch/,
    /^cleanup that differs only in a header/,
    /^cleanup may retry a request/,
  ],
  "the loader adds checks to the test's own code": [
    / is rolled back, or awaited$/,
    /^callbacks run in their caller's task, and get its cancel/,
    /^the loader's checks are points in/,
  ],
  "the loader keeps a cancel out of a stored promise": [
    /^a transaction that outlives its timeout does not commit/,
    /^with no grace, the same search finds/,
  ],
  "under the loader, a client's leaving has a grace": [
    /^a handler that stays in a foreign promise loses its task/,
  ],
};

/** Test options that skip the test of this name under `--loader`, if it is listed. */
export function skipUnderLoader(name) {
  if (process.env.TEST_LOADER === undefined) return {};
  const reason = Object.keys(TESTS).find((key) => TESTS[key].some((each) => each.test(name)));
  return reason === undefined ? {} : { skip: reason };
}
