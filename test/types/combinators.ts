import { all, race, sleep } from "asyncio-ts";
import { typeOf } from "./expect.js";

const works = [async () => 1, sleep(1, "text")] as const;

typeOf(await all(works)).is<[number, string]>();
typeOf(await race(works)).is<number | string>();
// @ts-expect-error The check itself can fail.
typeOf(await race(works)).is<number>();
