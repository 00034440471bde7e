// What every way to fetch the mock's answer must do, whichever client it goes through.
import assert from "node:assert/strict";
import { taskGroup, TimeoutError } from "asyncio-ts";
import { onNode, real, rejects } from "./harness.js";
import { ANSWER, withMockApi } from "./mock-api.js";
import { atRandomMoments, timeoutWhen, until } from "./moments.js";

/** `connect(url)` gives a function that asks the mock under a name, and gives the text. */
export function stopsCleanly(title, connect) {
  real(`${title}: stopped at any moment, it is whole or fails, and is sent once`, onNode, () =>
    withMockApi(async (api) => {
      const { finished, stopped } = await atRandomMoments(
        { seed: 1, count: 24, width: 8, within: 90 },
        connect(api.url),
      );
      for (const { name, value } of finished)
        assert.deepEqual([value, await api.endings(name)], [ANSWER, ["answered"]]);
      for (const { name } of stopped) assert.ok((await api.endings(name)).length <= 1, name);
    }),
  );

  for (const [name, words] of Object.entries({ hang: 0, stall: 3 })) {
    const stuck = (api) => until(() => api.named(name)[0]?.words === words);

    real(`${title}: a timeout closes the connection after ${words} words`, onNode, () =>
      withMockApi(async (api) => {
        const ask = connect(api.url);
        await rejects(
          timeoutWhen(stuck(api), () => ask(name)),
          TimeoutError,
        );
        assert.deepEqual(await api.endings(name), ["closed"]);
        assert.equal(await ask("next"), ANSWER);
        assert.equal(api.requests.length, 2);
      }),
    );

    real(`${title}: a group's cancel after ${words} words is no failure`, onNode, () =>
      withMockApi(async (api) => {
        const ask = connect(api.url);
        let task;
        await taskGroup(async (group) => {
          task = group.createTask(() => ask(name));
          await stuck(api);
          group.cancel();
        });
        assert.equal(task.cancelled, true);
        assert.deepEqual(await api.endings(name), ["closed"]);
      }),
    );
  }
}
