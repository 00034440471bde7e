import { RUNTIME } from "./host.js";

export function needsNode(what: string): Error {
  return new Error(`${what} needs Node.js, but this is the build of asyncio-ts for ${RUNTIME}.`);
}

/** What a portable build exports in place of a function or a class. It can be imported, but not used. */
export function refusing(name: string): () => never {
  return function () {
    throw needsNode(name);
  };
}
