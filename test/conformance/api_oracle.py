"""Prints asyncio's public API as JSON: each name, with the parameters it takes."""

import asyncio
import inspect
import json
import subprocess
import sys

assert sys.version_info[:2] == (3, 13), "The recording is of CPython 3.13."

MARKS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}

# Where each function passes its `**kwargs`, and the parameters there that it fills itself.
Loop = asyncio.EventLoop
FORWARDS = {
    asyncio.open_connection: (Loop.create_connection, "protocol_factory"),
    asyncio.open_unix_connection: (Loop.create_unix_connection, "protocol_factory"),
    asyncio.start_server: (Loop.create_server, "protocol_factory"),
    asyncio.start_unix_server: (Loop.create_unix_server, "protocol_factory"),
    asyncio.create_subprocess_exec: (subprocess.Popen, "args"),
    asyncio.create_subprocess_shell: (subprocess.Popen, "args"),
    Loop.subprocess_exec: (subprocess.Popen, "args"),
    Loop.subprocess_shell: (subprocess.Popen, "args"),
}


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        if inspect.isclass(function):  # An exception that takes what the built-in ones take.
            return []
        return parameters(getattr(asyncio.futures._PyFuture, function.__name__))
    names = [MARKS.get(each.kind, "") + each.name for each in found if each.name != "self"]
    if function in FORWARDS:
        target, filled = FORWARDS[function]
        names[-1:] = [name for name in parameters(target) if name not in [*names, filled]]
    return names


def members(cls):
    """What the class has from asyncio, without what Python gives every exception."""
    own = [base for base in cls.__mro__ if base.__module__.lstrip("_").startswith("asyncio")]
    return [name for base in own for name in vars(base) if not name.startswith("_")]


def walk():
    named = {name: getattr(asyncio, name) for name in asyncio.__all__}
    # Functions return or take these, though `__all__` leaves them out.
    named["Process"] = asyncio.subprocess.Process
    for name in ("PIPE", "STDOUT", "DEVNULL"):
        named[name] = getattr(asyncio.subprocess, name)
    for name, value in named.items():
        yield name, parameters(value) if callable(value) else []
        for member in members(value) if inspect.isclass(value) else ():
            found = getattr(value, member)
            yield f"{name}.{member}", parameters(found) if callable(found) else []
    # A Condition takes these from its lock as it is made.
    for member in ("acquire", "locked", "release"):
        yield f"Condition.{member}", parameters(getattr(asyncio.Condition(), member))


print(json.dumps({name: " ".join(taken) for name, taken in sorted(walk())}, indent=2))
