// Opens 10,000 connections and holds them for at most a minute.
import { once } from "node:events";
import net from "node:net";

setTimeout(() => process.exit(1), 60_000);
for (let count = 0; count < 10_000; count++) {
  await once(
    net.connect(Number(process.argv[2]), "127.0.0.1").on("error", () => {}),
    "connect",
  );
}
