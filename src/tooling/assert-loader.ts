import { InvalidStateError } from "../core/support/errors.js";

/**
 * Throws unless the loader has rewritten the file that calls it.
 *
 * @throws {InvalidStateError} The loader is off for that file.
 * @example
 * assertLoader(); // at the top of main.ts
 */
export function assertLoader(): void;
/** @internal The loader adds an argument to each call. */
export function assertLoader(proof: unknown): void;
export function assertLoader(proof?: unknown): void {
  // The loader has seen the file, and gives the reason why it could add no checks.
  if (typeof proof === "string")
    throw new InvalidStateError(
      `assertLoader() was called from a file whose awaits are not cancel points: ${proof}`,
    );
  if (proof !== undefined) return;
  throw new InvalidStateError(
    "assertLoader() was called from a file that the loader has not rewritten, so its awaits are " +
      "not cancel points.\nStart Node with --import asyncio-ts/register, or add asyncio-ts/plugin to the bundler.",
  );
}
