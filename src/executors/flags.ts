// What the flags that Node was started with mean for workers.
import { InvalidStateError } from "../core/support/errors.js";
import { RUNTIME } from "../core/support/host.js";

/** Flags that say what to run, or that only one process can have. */
const NOT_INHERITED =
  /^(-(e|p|pe|i)$|--(eval|print|input-type|interactive|inspect|debug-port|watch|test)\b)/;

export function inheritedFlags(): string[] {
  let inherited = true;
  // A word with no dash is the value of the flag before it. So is source, whatever it starts with.
  return process.execArgv.filter((word, index, all) => {
    const isSource = /^(-e|-pe|--eval)$/.test(all[index - 1] ?? "");
    if (word.startsWith("-") && !isSource) inherited = !NOT_INHERITED.test(word);
    return inherited;
  });
}

/** V8 gives every thread the heap that a flag names, whatever limit the thread was started with. */
export function checkThreadHeap(maxHeapMb: number): void {
  if (RUNTIME !== "Node") return;
  const [flag, percentage, size] =
    [process.env["NODE_OPTIONS"] ?? "", ...process.execArgv]
      .flatMap((words) => [
        ...words.matchAll(/(?<=^|[\s"])--max[-_]old[-_]space[-_]size([-_]percentage)?=(\d+)/g),
      ])
      .at(-1) ?? [];
  if (flag === undefined || (percentage === undefined && Number(size) <= maxHeapMb)) return;
  throw new InvalidStateError(
    `new ThreadPoolExecutor(): maxHeapMb cannot hold, because Node runs with ${flag}, which ` +
      "overrides it in every thread. Remove the flag, or use a ProcessPoolExecutor.",
  );
}
