// Tells the runtime's own `fetch` from a mock or a wrapper that stands in its place.
import { isOwnFetch } from "../../core/support/host.js";

export type Fetch = typeof globalThis.fetch;

export const fetchAtImport: Fetch = globalThis.fetch;

/** A test's set-up may have put a mock there before we were imported. */
const importedIsHosts = typeof fetchAtImport === "function" && isOwnFetch(fetchAtImport);

export function isHostFetch(send: unknown): boolean {
  return importedIsHosts && send === fetchAtImport;
}
