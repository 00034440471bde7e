import { fetch, sleep, taskGroup, timeout } from "asyncio-ts";

export const load = (url) =>
  timeout(1000, () =>
    taskGroup((group) => {
      group.createTask(() => sleep(10));
      group.createTask(() => fetch(url));
    }),
  );
