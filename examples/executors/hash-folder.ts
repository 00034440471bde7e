// Hashes each file under a folder, on a pool. Ctrl-C stops it mid-file. Usage: hash-folder.ts FOLDER
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { remote, run, ThreadPoolExecutor } from "asyncio-ts";

const hashFile = remote<typeof import("./jobs.ts"), "hashFile">(
  new URL("./jobs.ts", import.meta.url),
  "hashFile",
);
const paths = readdirSync(process.argv[2] ?? ".", { recursive: true, withFileTypes: true })
  .filter((entry) => entry.isFile())
  .map((entry) => join(entry.parentPath, entry.name))
  .toSorted();

await run(async () => {
  let done = 0;
  try {
    for await (const line of new ThreadPoolExecutor({ maxWorkers: 2 }).map(hashFile, paths)) {
      console.log(line);
      process.stderr.write(`${++done} of ${paths.length}\r`);
    }
  } finally {
    console.error(`Hashed ${done} of ${paths.length} files.`);
  }
});
