import { all, race, run, sleep, until, useAbortSignal } from "effection";

function* get(url) {
  return yield* until(fetch(url, { signal: yield* useAbortSignal() }));
}

export const load = (url) => run(() => race([all([sleep(10), get(url)]), sleep(1000)]));
