"""The scheduler workloads on CPython's asyncio or on uvloop, timed as measure.js does."""

import asyncio
import statistics
import sys
import time

count = 0


def start(tasks, body):
    return [asyncio.create_task(body()) for _ in range(tasks)]


async def yield_and_count(steps=1):
    global count
    for _ in range(steps):
        await asyncio.sleep(0)
        count += 1


async def spawn(size):
    await asyncio.gather(*start(size, yield_and_count))


async def switch(size):
    await asyncio.gather(*start(100, lambda: yield_and_count(size // 100)))


async def queue(size):
    global count
    there, back = asyncio.Queue(), asyncio.Queue()

    async def echo():
        for _ in range(size):
            await back.put(await there.get() + 1)

    task = asyncio.create_task(echo())
    for _ in range(size):
        await there.put(count)
        count = await back.get()
    await task


async def cancel(size):
    never = asyncio.Event()

    async def park():
        global count
        try:
            await never.wait()
        finally:
            count += 1

    tasks = start(size, park)
    await asyncio.sleep(0)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def timeout(size):
    global count
    for _ in range(size):
        async with asyncio.timeout(60):
            await asyncio.sleep(0)
        count += 1


async def lock(size):
    mutex = asyncio.Lock()

    async def contend():
        global count
        for _ in range(size // 100):
            async with mutex:
                before = count
                await asyncio.sleep(0)
                count = before + 1

    await asyncio.gather(*start(100, contend))


def timed(workload, size):
    global count
    count = 0
    begin = time.perf_counter_ns()
    asyncio.run(workload(size))
    assert count == size
    return (time.perf_counter_ns() - begin) / size


library, name, size = sys.argv[1:]
if library == "uvloop":
    import uvloop

    uvloop.install()
workload = yield_and_count if name == "yield" else globals()[name]
timed(workload, 10_000)
times = [timed(workload, int(size))]
if times[0] * int(size) < 5e9:
    times += [timed(workload, int(size)) for _ in range(2)]
print(statistics.median(times))
