"""Runs the programs of reader.js on CPython's StreamReader."""

import asyncio

from oracle import serve


class Error(Exception):
    pass


async def feed(reader, program):
    for delay, data in program["feeds"]:
        if delay > 0:
            await asyncio.sleep(delay)
        reader.feed_data(bytes.fromhex(data))
    await asyncio.sleep(2)
    reader.set_exception(Error()) if program["fails"] else reader.feed_eof()


async def outcome_of(reader, call, *arguments):
    if call == "next":
        line = await anext(reader, None)
        return "end" if line is None else line.hex()
    if call == "readUntil":
        arguments = [tuple(map(bytes.fromhex, arguments[0]))]
    return (await getattr(reader, call.lower())(*arguments)).hex()


def describe(error):
    if isinstance(error, asyncio.IncompleteReadError):
        return f"incomplete {error.partial.hex()} {error.expected or '-'}"
    if isinstance(error, asyncio.LimitOverrunError):
        return f"overrun {error.consumed}"
    return "overrun" if isinstance(error, ValueError) else type(error).__name__


async def interpret(program):
    reader = asyncio.StreamReader(limit=program["limit"])
    feeding = asyncio.create_task(feed(reader, program))
    time = asyncio.get_running_loop().time
    result = {"trace": []}
    for pause, patience, *call in program["reads"]:
        if pause:
            await asyncio.sleep(3)
        try:
            async with asyncio.timeout(None if patience is None else 2 * patience + 1 - time() % 2):
                outcome = await outcome_of(reader, *call)
        except Exception as error:
            outcome = describe(error)
            if call == ["read", -1]:
                result["leftOut"] = "an interrupted read to the end, which loses bytes in CPython"
        result["trace"].append(f"{time()} {call[0]} {outcome} {str(reader.at_eof()).lower()}")
    await feeding
    return result


serve(interpret)
