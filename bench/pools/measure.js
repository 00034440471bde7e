import assert from "node:assert/strict";

const [name, workload, size] = process.argv.slice(2);
const workers = Number(size);
const filename = new URL("./jobs.js", import.meta.url).href;
const peerOptions = { filename, minThreads: workers, maxThreads: workers };

async function ours(kind) {
  const aio = await import("asyncio-ts");
  const [pool, job] = [new aio[kind]({ maxWorkers: workers }), aio.remote(filename)];
  return {
    run: (input) => pool.submit(job, input),
    all: aio.gather,
    destroy: () => pool.shutdown(),
  };
}

const pool = await {
  threads: () => ours("ThreadPoolExecutor"),
  processes: () => ours("ProcessPoolExecutor"),
  Piscina: async () => new (await import("piscina")).Piscina(peerOptions),
  Tinypool: async () =>
    new (await import("tinypool")).Tinypool({ ...peerOptions, runtime: "child_process" }),
}[name]();

async function burst(count, steps = 0) {
  const jobs = Array.from({ length: count }, (_, index) => pool.run([index, steps]));
  const results = await (pool.all?.(jobs) ?? Promise.all(jobs));
  assert.ok(results.every((result, index) => result === index + 1));
}

async function serial(count) {
  for (let index = 0; index < count; index++) assert.equal(await pool.run([index, 0]), index + 1);
}

const [body, count] = {
  serial: [serial, 5000],
  burst: [burst, 10_000],
  busy: [(jobs) => burst(jobs, 2e7), 16],
}[workload];
await burst(10, 1e6);
await body(count / 2);
const start = performance.now();
await body(count);
console.log(((performance.now() - start) * 1000) / count);
await pool.destroy();
