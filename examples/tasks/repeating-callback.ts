// Callbacks on a loop that the program starts and stops itself.
import { newEventLoop } from "asyncio-ts";

const loop = newEventLoop();

function tick(count: number) {
  console.log("tick", count);
  if (count < 3) loop.callLater(50, tick, count + 1);
  else loop.stop();
}

loop.callSoon(tick, 1);
await loop.runForever();
loop.close();
