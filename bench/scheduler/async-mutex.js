import { Mutex } from "async-mutex";
import promises, { contend, counted } from "./promises.js";

export default {
  yield: promises.yield,
  lock: counted((size, tally) => {
    const mutex = new Mutex();
    return contend(size, tally, () => mutex.acquire());
  }),
};
