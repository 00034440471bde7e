"""Usage: peer.py CPython|uvloop echo|line|http|lines. The same work as server.js and lines.js."""

import asyncio
import sys
import time

REPLY = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"


async def echo(reader, writer):
    while data := await reader.read(1_000_000):
        writer.write(data)
        await writer.drain()
    writer.close()


async def line(reader, writer):
    while request := await reader.readline():
        writer.write(request)
        await writer.drain()
    writer.close()


async def http(reader, writer):
    try:
        while True:
            await reader.readuntil(b"\r\n\r\n")
            writer.write(REPLY)
            await writer.drain()
    except (asyncio.IncompleteReadError, OSError):
        writer.close()


async def serve(handler):
    server = await asyncio.start_server(handler, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


async def lines():
    reader, chunk, length = asyncio.StreamReader(), (b"x" * 39 + b"\n") * 1600, 0

    async def feed():
        for _ in range(625):
            reader.feed_data(chunk)
            await asyncio.sleep(0)
        reader.feed_eof()

    start = time.perf_counter_ns()
    feeding = asyncio.create_task(feed())
    while line := await reader.readline():
        length += len(line)
    await feeding
    assert length == 40_000_000
    print((time.perf_counter_ns() - start) / 1_000_000)


library, kind = sys.argv[1:]
if library == "uvloop":
    import uvloop

    uvloop.install()
asyncio.run(lines() if kind == "lines" else serve(globals()[kind]))
