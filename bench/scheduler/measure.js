// Times one workload of one library: a short run to warm up, then the median of three runs, or just
// one if that takes over five seconds.
// Each workload counts the operations that it completed, and the count must be right.
import assert from "node:assert/strict";
import { median } from "../tools.js";

const [library, workload, size] = process.argv.slice(2);
const { default: workloads } = await import(`./${library}.js`);

async function time(operations) {
  const start = performance.now();
  assert.equal(await workloads[workload](operations), operations);
  return ((performance.now() - start) * 1e6) / operations;
}

await time(10_000);
const count = Number(size);
const times = [await time(count)];
if (times[0] * count < 5e9) times.push(await time(count), await time(count));
console.log(median(times));
