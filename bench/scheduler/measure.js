// Times one workload of one library: a short run to warm up, then the median of as many
// runs as start within 1.5 seconds, five at most.
// Each workload counts the operations that it completed, and the count must be right.
import assert from "node:assert/strict";
import { median } from "../tools.js";

const [library, workload, size] = process.argv.slice(2);
const { default: workloads } = await import(`./${library}.js`);

async function time(count) {
  const start = performance.now();
  assert.equal(await workloads[workload](count), count);
  return ((performance.now() - start) * 1e6) / count;
}

await time(10_000);
const times = [];
const end = performance.now() + 1500;
while (times.length < 5 && (times.length === 0 || performance.now() < end))
  times.push(await time(Number(size)));
console.log(median(times));
