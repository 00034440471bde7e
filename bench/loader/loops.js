// Times one loop inside a task, and checks its sum.
import assert from "node:assert/strict";
import { run } from "asyncio-ts";

const one = async () => 1;

const passOn = async () => one();
const next = (sum) => sum + 1;
const state = { sum: 0, promise: undefined };

const LOOPS = {
  async call(count) {
    let sum = 0;
    for (let step = 0; step < count; step++) sum += await one();
    return sum;
  },
  async promise(count) {
    const promise = one();
    let sum = 0;
    for (let step = 0; step < count; step++) sum += await promise;
    return sum;
  },
  async returned(count) {
    let sum = 0;
    for (let step = 0; step < count; step++) sum += await passOn();
    return sum;
  },
  async storedValue(count) {
    state.sum = 0;
    for (let step = 0; step < count; step++) state.sum = next(state.sum);
    return state.sum;
  },
  async storedPromise(count) {
    let sum = 0;
    for (let step = 0; step < count; step++) sum += await (state.promise = one());
    return sum;
  },
  async cleanup(count) {
    let sum = 0;
    for (let step = 0; step < count; step++) {
      try {
        sum += await one();
      } finally {
        Math.abs(sum);
      }
    }
    return sum;
  },
  async generator(count) {
    async function* ones() {
      for (let step = 0; step < count; step++) yield 1;
    }
    let sum = 0;
    for await (const item of ones()) sum += item;
    return sum;
  },
};

const [name, size, rewritten] = process.argv.slice(2);
assert.equal(String(LOOPS[name]).includes("typeof"), rewritten === "true");
const times = [];
await run(async () => {
  for (let round = 0; round < 7; round++) {
    const start = performance.now();
    assert.equal(await LOOPS[name](Number(size)), Number(size));
    times.push(((performance.now() - start) * 1e6) / Number(size));
  }
});
console.log(Math.min(...times));
