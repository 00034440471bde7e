import assert from "node:assert/strict";
import { except, test } from "../support/harness.js";
import { program } from "../support/programs.js";

const FAKERS = {
  "@sinonjs/fake-timers": `const clock = (await import("@sinonjs/fake-timers")).default.install({ toNotFake: ["nextTick"] });`,
  "@sinonjs/fake-timers, with nextTick too": `const clock = (await import("@sinonjs/fake-timers")).default.install();`,
  "node:test": `const clock = (await import("node:test")).mock.timers; clock.enable();`,
};

// Node 20 warns that its own fake timers are experimental.
const QUIET = { ...process.env, NODE_OPTIONS: "--disable-warning=ExperimentalWarning" };

test(
  "fake timers that are on before the import do not stop the loop",
  except("deno", "bun"),
  async () => {
    const preload = `import timers from "${import.meta.resolve("@sinonjs/fake-timers")}"; timers.install();`;
    const { stdout, stderr } = await program(
      `import { writeSync } from "node:fs";
    const error = await aio.run(() => aio.timeout(2, () => aio.sleep(1e6))).catch((error) => error);
    writeSync(1, [error.name, "clock" in setTimeout].join());`,
      {
        env: {
          ...process.env,
          NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(preload)}`,
        },
      },
    ).ended;
    assert.deepEqual([stdout, stderr], ["TimeoutError,true", ""]);
  },
);

for (const [name, install] of Object.entries(FAKERS)) {
  test(
    `the loop keeps real time, and virtual time works, under the fake timers of ${name}`,
    except("deno"),
    async () => {
      const { stdout, stderr } = await program(
        `import { runVirtual } from "asyncio-ts/testing";
      import { writeSync } from "node:fs";
      ${install}
      const results = await aio.run(async () => {
        const [fake, real] = [new aio.Future(), aio.createTask(() => aio.sleep(60_000))];
        setTimeout(() => fake.setResult("fake"), 3_600_000);
        await aio.sleep(2);
        clock.tick(3_600_000);
        return [await fake, await aio.timeout(2, () => aio.sleep(1e6)).catch((error) => error.name), real.done];
      });
      writeSync(1, [...results, await runVirtual(() => aio.sleep(1e9, "virtual"))].join());`,
        { env: QUIET },
      ).ended;
      assert.deepEqual([stdout, stderr], ["fake,TimeoutError,false,virtual", ""]);
    },
  );
}
