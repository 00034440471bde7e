// What `module.register` runs on its thread.
import type { InitializeHook, LoadHook } from "node:module";
import { rewriteLoaded } from "./rewrite.js";
import { importingTransform } from "./transformer.js";

let mapped = false;

export const initialize: InitializeHook<boolean> = (mapsAreRead) => {
  mapped ||= mapsAreRead;
};

export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context);
  return importingTransform(() => rewriteLoaded(url, loaded, mapped));
};
