"""`echo.py serve`, or `echo.py PORT` to check an echo server with a few megabytes and a half-close."""

import asyncio
import os
import sys


async def echo(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
        await writer.drain()
    writer.close()


async def serve():
    server = await asyncio.start_server(echo, "127.0.0.1", 0)
    print("port", server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


async def check(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    data = os.urandom(8_000_000)
    writer.write(data)
    writer.write_eof()
    print(await reader.read() == data)
    writer.close()


asyncio.run(serve() if sys.argv[1] == "serve" else check(int(sys.argv[1])))
