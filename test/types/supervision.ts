import {
  allSettled,
  any,
  keyed,
  Lock,
  type Permit,
  Queue,
  RateLimiter,
  retry,
  Semaphore,
  sleep,
  type Task,
  taskGroup,
} from "asyncio-ts";
import { typeOf } from "./expect.js";

typeOf(await allSettled([async () => 1 + 1, new Queue<string>().get()])).is<
  [PromiseSettledResult<number>, PromiseSettledResult<string>]
>();
typeOf(await allSettled(new Set([() => new Date()]))).is<PromiseSettledResult<Date>[]>();
typeOf(await any([async () => new Date(), new Queue<string>().get()])).is<Date | string>();
await any([() => new Date()], { discard: (value) => typeOf(value).is<Date>() });
await allSettled([() => new Date()], { discard: (value) => typeOf(value).is<Date>() });
// @ts-expect-error A plain value is not work.
await any([1]);

const result = await taskGroup(
  async (group) => {
    await group.waitForRoom();
    return group.createTask(() => new Date());
  },
  {
    limit: 2,
    onError: (error, task) => typeOf({ error, task }).is<{ error: unknown; task: Task }>(),
  },
);
typeOf(result).is<Date | undefined>();

typeOf(await new Semaphore(4).acquire(2)).is<Permit>();
typeOf(await new Semaphore(4).hold(() => new Date(), 2)).is<Date>();
// @ts-expect-error A Lock has no weights.
await new Lock().acquire(2);

const limiterOf = keyed((_user: string) => new RateLimiter({ limit: 1, per: 1 }));
typeOf(limiterOf).is<(key: string) => RateLimiter>();
typeOf(keyed(() => new Lock())(1)).is<Lock>();
// @ts-expect-error Nothing tells when a Map is idle.
keyed(() => new Map());

typeOf(await retry(() => new Date(), { delay: (_error, attempt) => sleep(1, attempt) })).is<Date>();
// @ts-expect-error A header's text is not a time.
await retry(() => 1, { delay: () => "5" });
