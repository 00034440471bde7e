// One await brings in the checks that the plugin adds, so this is what most pages pay.
import { load } from "./asyncio-ts.js";

export async function show(url) {
  console.log(await load(url));
}
