// The text that the transform puts in. A function's text may be sent to a worker or a browser, where
// the module's own variable is missing, so each piece does nothing without it. None of the fallbacks
// is a function, which coverage tools would count as never called.

/** The module's variable that holds the `Checks`. */
export const CHECKS = "$aio";
/** In a function: its `Activation`. */
export const ACTIVATION = "$aioA";
/** In a block of cleanup: its `Cleanup`. */
export const CLEANUP = "$aioC";
export const ERROR = "$aioE";

/** The fixed names that the transform declares. */
export const OWN_NAMES = [CHECKS, `${CHECKS}Get`, ACTIVATION, CLEANUP, ERROR];

export const ON = `typeof ${CHECKS}=="object"`;

/** A call of `Checks` that gives `undefined` where they are missing. */
export function ask(method: string): string {
  return `(${ON}?${CHECKS}.${method}():void 0)`;
}

/** What rewritten code imports. */
export const MARK = "loaderChecks";

export function header(runtime: string, asModule: boolean, sites: number): string {
  const from = JSON.stringify(runtime);
  // A `var`, because a circle of imports can call a function before its module has run.
  return asModule
    ? `;import{${MARK} as ${CHECKS}Get}from${from};var ${CHECKS}=${CHECKS}Get(${sites});`
    : `;var ${CHECKS}=require(${from}).${MARK}(${sites});`;
}

export type Around = [before: string, after: string];

/** Passes a value through a method that gives it back in an array, as the fallback does. */
export function through(method: string, extra = "void 0"): Around {
  return [`(${ON}?${CHECKS}.${method}:[].constructor)((`, `),${extra})[0]`];
}

/** Makes a call with the checks off. It needs no closure, which would slow the function around it. */
export function exempt(site: number): Around {
  return [
    `(0,(${ON}?${CHECKS}.exempted:[].constructor)(${ON}&&${CHECKS}.exempt(${site}),`,
    `,${site})[1])`,
  ];
}

/** Evaluates `effect` after a value, and keeps the value. */
export function followedBy(effect: string): Around {
  return ["(0,[(", `),${effect}][0])`];
}

export const ENTER = `${CLEANUP}?.enter()`;
export const LEAVE = `${CLEANUP}?.leave()`;

/** Makes a block cleanup. `begin` gives its `Cleanup`. */
export function asCleanup(begin: string, rethrows: boolean): Around {
  const onThrow = rethrows ? `catch(${ERROR}){${CLEANUP}?.threw(${ERROR});throw ${ERROR}}` : "";
  return [`const ${CLEANUP}=${begin};try{`, `;}${onThrow}finally{${CLEANUP}?.end()}`];
}
