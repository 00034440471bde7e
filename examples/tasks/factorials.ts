// Three tasks take turns. `gather` gives their results in the order listed.
import { gather, run, sleep } from "asyncio-ts";

async function factorial(name: string, n: number) {
  let product = 1;
  for (let factor = 2; factor <= n; factor++) {
    console.log(`${name} multiplies by ${factor}`);
    await sleep(0);
    product *= factor;
  }
  return product;
}

console.log(
  await run(() =>
    gather([() => factorial("A", 2), () => factorial("B", 3), () => factorial("C", 4)]),
  ),
);
