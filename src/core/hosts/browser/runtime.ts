// What the context pass calls. `tooling/context/snippets.ts` has the calls.
import { bindReaction, bindThenOnRead, carrier, closing } from "./carrier.js";
import { Frame } from "./frame.js";

/** For the code that the plugin writes. It is not for programs, and may change with any release. */
export const loaderContext = {
  frame: (): Frame => new Frame(),
  reaction: bindReaction,
  thenable: bindThenOnRead,
  closing,
  announce(): void {
    carrier.rewritten = true;
  },
};
