// Prints the response headers of a URL. Usage: http-headers.ts URL
import { openConnection, run, timeout } from "asyncio-ts";

const url = URL.parse(process.argv[2] ?? "");
if (url === null || !/^https?:$/.test(url.protocol))
  throw new Error("Give an http:// or https:// URL.");
const ssl = url.protocol === "https:";

await run(() =>
  timeout(10_000, async () => {
    const host = url.hostname.replace(/^\[|\]$/g, "");
    const [reader, writer] = await openConnection(host, Number(url.port || (ssl ? 443 : 80)), {
      ssl,
    });
    try {
      await writer.write(
        `HEAD ${url.pathname}${url.search} HTTP/1.1\r\nHost: ${url.host}\r\nConnection: close\r\n\r\n`,
      );
      for await (const line of reader.lines({ encoding: "latin1" })) {
        if (line === "") break;
        console.log(line);
      }
    } finally {
      await writer.close();
    }
  }),
);
