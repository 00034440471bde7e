"""What the oracles share: a virtual clock, and a line of JSON in and out for each program."""

import asyncio
import gc
import json
import selectors
import sys


class JumpingSelector(selectors.SelectSelector):
    now = 0

    def select(self, timeout=None):
        if timeout is None:
            raise RuntimeError("the program hangs")
        self.now = round(self.now + timeout)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Counts whole units of time. A sliver added to each deadline makes ties fire in the order set."""

    def __init__(self):
        self.clock = JumpingSelector()
        self.timers_set = 0
        super().__init__(self.clock)
        self._clock_resolution = 0.25

    def time(self):
        return self.clock.now

    def call_at(self, when, callback, *args, context=None):
        self.timers_set += 1
        return super().call_at(when + self.timers_set * 1e-7, callback, *args, context=context)


def answer(interpret, program, describe):
    reports = []
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.get_loop().set_exception_handler(lambda _, context: reports.append(f"report {describe(context)}"))
        outcome = runner.run(interpret(program))
    # A failure that nobody retrieved is reported when its future is collected.
    gc.collect()
    return {**outcome, "trace": outcome["trace"] + sorted(reports)}


def serve(interpret, describe=lambda context: context["message"]):
    """`interpret(program)` gives {"trace": [...]}, with "leftOut" if it met a stated difference.

    The trace gains a line, worded by `describe`, for each call of the exception handler.
    """
    if sys.version_info[:2] != (3, 13):
        sys.exit(f"The oracle needs CPython 3.13, not {sys.version.split()[0]}. Set PYTHON to one.")
    gc.freeze()  # Spares each collection the interpreter's own objects.
    for line in sys.stdin:
        print(json.dumps(answer(interpret, json.loads(line), describe)))
