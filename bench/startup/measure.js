import { createRequire } from "node:module";

const start = performance.now();
const library =
  process.argv[2] === "import"
    ? await import("asyncio-ts")
    : createRequire(import.meta.url)("asyncio-ts");
const ms = performance.now() - start;
console.log(await library.run(() => ms));
