// Jest runs this with asyncio-ts/jest.
const { readFile } = require("node:fs/promises");
const { assertLoader, createTask, run, sleep } = require("asyncio-ts");

test("a foreign call is not begun after a cancel", () =>
  run(async () => {
    assertLoader();
    let release;
    let ranOn = false;
    const task = createTask(async () => {
      await new Promise((resolve) => (release = resolve));
      await readFile(__filename);
      ranOn = true;
    });
    await sleep(0);
    task.cancel();
    release();
    await expect(task).rejects.toThrow("cancelled");
    expect(ranOn).toBe(false);
  }));
