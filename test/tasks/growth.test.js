import * as aio from "asyncio-ts";
import { discard, keepNothing, never, signal } from "../support/growth.js";

const [forever, queue, event] = [new aio.Future(), new aio.Queue(), new aio.Event()];
const failure = new Error("on purpose");
const failing = (step) => step().then(() => Promise.reject(failure));
const unlessOnPurpose = (error) => error === failure || Promise.reject(error);

keepNothing({
  race: (step) =>
    aio.race([never, queue.get(), event.wait(), aio.shield(forever), step], { discard }),
  all: (step) => aio.all([never, aio.shield(never), () => failing(step)]).catch(unlessOnPurpose),
  gather: async (step) => await aio.gather([never, () => failing(step)]).catch(unlessOnPurpose),
  wait: (step) =>
    aio.wait([forever, aio.ensureFuture(step())], { returnWhen: aio.FIRST_COMPLETED }),
  async asCompleted(step) {
    for await (const _ of aio.asCompleted([never, forever, step])) break;
  },
  async map(step) {
    for await (const _ of aio.map([step, () => aio.interruptible(never)], (work) => work())) break;
  },
  "timeout and waitFor": (step) =>
    aio.race([aio.waitFor(never, 1e6, { discard }), aio.timeout(1e6, step)]),
  "taskGroup and createTask": (step) =>
    aio.taskGroup((group) => void group.createTask(step, { signal }), { signal }),
});
