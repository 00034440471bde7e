// Tells the runtime's own `fetch` from a mock or a wrapper that stands in its place.

export type Fetch = typeof globalThis.fetch;

export const fetchAtImport: Fetch = globalThis.fetch;

/** A test's set-up may have put a mock there before we were imported. Node's loads its own undici. */
const importedIsHosts =
  typeof fetchAtImport === "function" &&
  ("bun" in process.versions ||
    "deno" in process.versions ||
    /internal\/deps\/undici|lazyUndici/.test(Function.prototype.toString.call(fetchAtImport)));

export function isHostFetch(send: unknown): boolean {
  return importedIsHosts && send === fetchAtImport;
}
