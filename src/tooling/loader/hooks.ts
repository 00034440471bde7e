// What `module.register` runs on its thread.
import type { LoadHook } from "node:module";
import { rewriteLoaded } from "./rewrite.js";

export const load: LoadHook = async (url, context, next) =>
  rewriteLoaded(url, await next(url, context));
