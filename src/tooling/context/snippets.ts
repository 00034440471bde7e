// The text that the context pass puts in.

/** The module's import of the runtime. */
export const RUNTIME = "$aioX";
/** In an async function: its `Frame`. */
export const FRAME = "$aioF";
/** With a number: what disposes of a `using`. */
export const DISPOSER = "$aioD";

/** What rewritten code imports. */
export const MARK = "loaderContext";

export const ON = `${FRAME}.on();`;
export const OFF = `${FRAME}.off();`;

/** A function's text may be sent to a worker, where the import is missing. These do nothing there. */
const FALLBACKS = {
  frame: "()=>new Proxy({},{get:()=>v=>v})",
  reaction: "v=>v",
  closing: "f=>f()",
  thenable: "v=>v",
};

export type Method = keyof typeof FALLBACKS;

export function method(name: Method, library: boolean): string {
  const own = `${RUNTIME}.${name}`;
  return library ? own : `(typeof ${RUNTIME}=="object"?${own}:${FALLBACKS[name]})`;
}

export function header(runtime: string, asModule: boolean, library: boolean): string {
  const from = JSON.stringify(runtime);
  const load = asModule
    ? `;import{${MARK} as ${RUNTIME}}from${from};`
    : `;var ${RUNTIME}=require(${from}).${MARK};`;
  return library ? load : `${load}${RUNTIME}.announce();`;
}
