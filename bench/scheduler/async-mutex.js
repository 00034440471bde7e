import { Mutex } from "async-mutex";
import { contend, counted } from "./promises.js";

export default {
  lock: counted((size, tally) => {
    const mutex = new Mutex();
    return contend(size, tally, () => mutex.acquire());
  }),
};
