// SIGHUP reloads, and SIGTERM stops the program with exit code 0.
import { Event, getRunningLoop, run } from "asyncio-ts";

await run(async () => {
  const stop = new Event();
  getRunningLoop().addSignalHandler("SIGHUP", () => console.log("reloading"));
  getRunningLoop().addSignalHandler("SIGTERM", () => stop.set());
  console.log(`try: kill -HUP ${process.pid}; kill ${process.pid}`);
  await stop.wait();
  console.log("stopping");
});
