"""Futures and tasks that leave a failure unretrieved where the library does so on purpose.

CPython counts a failure as retrieved in a few places where no program has seen it. These classes
undo just that, and change no result and no order.
"""

import asyncio
import sys


def is_unseen(caller):
    """Whether asyncio, in the frame `caller`, reads a failure that it will pass on to nobody."""
    match caller.f_code.co_qualname:
        case "gather.<locals>._done_callback":
            outer = caller.f_locals["outer"]
            # It has failed already, or is about to give its cancel in place of the results.
            return outer.done() or (caller.f_locals["return_exceptions"] and outer._cancel_requested)
        case "shield.<locals>._inner_done_callback":
            return caller.f_locals["outer"].cancelled()
        case "_wait.<locals>._on_completion":
            # FIRST_EXCEPTION only asks whether there is one.
            return True
        case "Handle._run":
            # A task wakes from its await, and will be thrown a cancel in place of the failure.
            return caller.f_locals["self"]._callback.__self__._must_cancel
    return False


class Unretrieved:
    def exception(self):
        return self._exception if is_unseen(sys._getframe(1)) else super().exception()

    def result(self):
        if isinstance(self._exception, Exception) and is_unseen(sys._getframe(1)):
            raise self._exception
        return super().result()

    def cancel(self, msg=None):
        """In CPython, a cancel that comes too late still silences the report."""
        return not self.done() and super().cancel(msg)


class Future(Unretrieved, asyncio.Future):
    pass


class Task(Unretrieved, asyncio.Task):
    pass


class Gathering(Unretrieved, asyncio.tasks._GatheringFuture):
    pass


def install(loop):
    """Makes asyncio build its own futures and tasks from these classes."""
    loop.set_task_factory(lambda _, coroutine, **options: Task(coroutine, loop=loop, **options))
    loop.create_future = lambda: Future(loop=loop)
    asyncio.tasks._GatheringFuture = Gathering
