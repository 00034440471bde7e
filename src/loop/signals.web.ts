// In place of `signals.ts` where there is no process. No loop can have a signal handler there.
import { refusing } from "../core/support/needs-node.js";

export const addSignalHandler = /* @__PURE__ */ refusing("loop.addSignalHandler");
export const removeSignalHandler = /* @__PURE__ */ refusing("loop.removeSignalHandler");
export const dumpOn = /* @__PURE__ */ refusing('The option "dumpOn"');

export {
  noop as removeSignalHandlers,
  noop as reviewSignalHandlers,
} from "../core/support/host.js";
export { dumpOn as checkSignalName };

export const hasSignalHandler = (): boolean => false;
