// Times one workload of one library: a short run to warm up, then the median of three runs.
// The consumers must see the right number of items, with the right sum, in batches of the right size.
import assert from "node:assert/strict";
import { median } from "../tools.js";
import { BATCH, SUBSCRIBERS } from "./work.js";

const [library, workload, items] = process.argv.slice(2);
const { default: workloads } = await import(`./${library}.js`);

async function time(size) {
  let [count, sum] = [0, 0];
  const see = (number) => void (count++, (sum += number));
  const seeBatch = (numbers) => {
    assert.equal(numbers.length, BATCH.size);
    for (const number of numbers) see(number);
  };
  const start = performance.now();
  await workloads[workload](size, workload === "batch" ? seeBatch : see);
  const elapsed = performance.now() - start;
  const copies = workload === "broadcast" ? SUBSCRIBERS : 1;
  assert.deepEqual([count, sum], [copies * size, (copies * size * (size - 1)) / 2]);
  return (elapsed * 1e6) / size;
}

const size = Number(items);
await time(Math.min(size, 20_000));
console.log(median([await time(size), await time(size), await time(size)]));
