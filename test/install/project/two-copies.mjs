import * as first from "asyncio-ts";
import * as second from "asyncio-copy";

process.on("warning", ({ code, message }) => console.log(code, message));
if (process.argv[2] === "use")
  for (const copy of [first, second, first, second]) await copy.run(() => copy.sleep(1));
