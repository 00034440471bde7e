import { run, toThread } from "asyncio-ts";

void run(async () => console.log(String(await toThread(async (n: number) => 2 * n, 21))));
