declare module "cloudflare:workers" {
  /** Keeps the running request alive until `promise` settles, also after its response. */
  export function waitUntil(promise: Promise<unknown>): void;
}
