// Waits for data on a socket pair, with a callback and then with an await. Needs koffi and Linux.
import { Event, getRunningLoop, run, socketPair } from "asyncio-ts";

await run(async () => {
  const loop = getRunningLoop();
  const [left, right] = socketPair();
  loop.callLater(50, () => loop.sockSendAll(left, "abc"));

  const readable = new Event();
  loop.addReader(right, () => readable.set());
  await readable.wait();
  loop.removeReader(right);
  console.log("received", String(await loop.sockRecv(right, 100)));
});
