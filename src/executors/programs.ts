// The programs that workers run. They are files beside the library's own, except in a bundle, which
// carries them as text.
import { place } from "../core/support/place.js";
import { poolWorkerText, sentryText } from "./program-texts.js";

export type Program = { file: string; text?: undefined } | { file?: undefined; text: string };

function program(name: string, text: () => string): Program {
  const { bundled, prefix } = place();
  return bundled ? { text: text() } : { file: `${prefix}asyncio-ts-${name}.cjs` };
}

/** What the build makes of src/pool-worker.ts. */
export const poolWorker = (): Program => program("pool-worker", poolWorkerText);

/** What the build makes of src/executors/worker/sentry.ts. */
export const sentryProgram = (): Program => program("sentry", sentryText);
