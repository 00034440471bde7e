// The text that the transform puts in. A function's text may be sent to a worker or a browser, where
// the module's own variable is missing, so each piece does nothing without it. None of the fallbacks
// is a function, which coverage tools would count as never called.

/** The module's variable that holds the `Checks`. */
export const CHECKS = "$aio";
/** In a function: how many cancels there had been when it began, or when it last took one. */
export const EPOCH = "$aioEpoch";
/** In a block of cleanup: its `Cleanup`. */
export const CLEANUP = "$aioCleanup";
export const ERROR = "$aioError";

export const ON = `typeof ${CHECKS}=="object"`;

/** Rewritten code has this in it, even after another tool has reprinted it. */
export const MARK = "loaderChecks";

export function header(runtime: string, asModule: boolean): string {
  const from = JSON.stringify(runtime);
  // A `var`, because a circle of imports can call a function before its module has run.
  return asModule
    ? `;import{${MARK} as ${CHECKS}Get}from${from};var ${CHECKS}=${CHECKS}Get();`
    : `;var ${CHECKS}=require(${from}).${MARK}();`;
}

export type Around = [before: string, after: string];

/** Passes a value through a method that gives it back in an array, as the fallback does. */
export function through(method: string, extra = "0"): Around {
  return [`(${ON}?${CHECKS}.${method}:[].constructor)((`, `),${extra})[0]`];
}

/** Evaluates `effect` after a value, and keeps the value. */
export function followedBy(effect: string): Around {
  return ["(0,[(", `),${effect}][0])`];
}

export const ENTER = `${CLEANUP}?.enter()`;
export const LEAVE = `${CLEANUP}?.leave()`;

/** Makes a block cleanup. `begin` is the call of `Checks` that starts it. */
export function asCleanup(begin: string, rethrows: boolean): Around {
  const onThrow = rethrows ? `catch(${ERROR}){${CLEANUP}?.threw(${ERROR});throw ${ERROR}}` : "";
  return [
    `const ${CLEANUP}=${ON}?${CHECKS}.${begin}:void 0;try{`,
    `;}${onThrow}finally{${CLEANUP}?.end()}`,
  ];
}
