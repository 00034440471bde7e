const assert = require("node:assert/strict");

async function main() {
  const before = new Set(process.moduleLoadList);
  const aio = process.argv[2] === "import" ? await import("asyncio-ts") : require("asyncio-ts");
  const heavy = process.moduleLoadList.filter(
    (name) => !before.has(name) && / (tls|worker_threads|child_process|dgram|net)$/.test(name),
  );
  assert.deepEqual(
    [heavy, Object.keys(require.cache).filter((path) => path.includes("koffi"))],
    [[], []],
  );

  await aio.run(async () => {
    const { stdout } = await aio.runProcess("sh", ["-c", "printf child >&2"], {
      stderr: aio.STDOUT,
    });
    const double = (n) => 2 * n;
    console.log(
      [
        stdout,
        await aio.toThread(double, 21),
        await new aio.ProcessPoolExecutor().submit(double, 21),
      ].join(" "),
    );
  });
}

void main();
