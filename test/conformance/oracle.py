"""What the oracles share: a virtual clock, and a line of JSON in and out for each program."""

import asyncio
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
        self.set_exception_handler(lambda loop, context: None)

    def time(self):
        return self.clock.now

    def call_at(self, when, callback, *args, context=None):
        self.timers_set += 1
        return super().call_at(when + self.timers_set * 1e-7, callback, *args, context=context)


def serve(interpret):
    """`interpret(program)` gives {"trace": [...]}, with "leftOut" if it met a stated difference."""
    if sys.version_info[:2] != (3, 13):
        sys.exit(f"The oracle needs CPython 3.13, not {sys.version.split()[0]}. Set PYTHON to one.")
    for line in sys.stdin:
        print(json.dumps(asyncio.run(interpret(json.loads(line)), loop_factory=VirtualLoop)))
