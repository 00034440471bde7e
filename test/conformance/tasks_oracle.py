"""Runs generated programs on CPython's asyncio. tasks-run.js does the same on the library."""

import asyncio
import contextlib
import inspect
import warnings

import retrieval
from oracle import serve

warnings.simplefilter("ignore", RuntimeWarning)


class Boom(Exception):
    pass


class OrderedSet(dict):
    """Makes a group cancel its children in the order created, which CPython leaves open."""

    def add(self, item):
        self[item] = None

    def discard(self, item):
        self.pop(item, None)


def name_of(error):
    if isinstance(error, BaseExceptionGroup):
        return "[" + " ".join(map(name_of, error.exceptions)) + "]"
    if isinstance(error, Boom):
        return f"Boom{error}"
    if type(error) in (RuntimeError, ValueError, asyncio.InvalidStateError):
        return "Misuse"
    return type(error).__name__


def describe(context):
    if "handle" in context:
        subject = context["handle"]._callback.__name__
    else:
        subject = getattr(context.get("future"), "label", context["message"])
    return f"{subject} {name_of(context.get('exception'))}"


def labelled(future, label):
    """Names a future for reports. A shield of a finished task is that task, and keeps its name."""
    future.label = getattr(future, "label", label)
    return future


def as_callback(label, function):
    """Half of all callbacks fail when their work is done, which only the exception handler sees."""

    def callback(*args):
        function(*args)
        if label % 2:
            raise Boom(label)

    callback.__name__ = f"callback{label}"
    return callback


def state_of(future):
    if not future.done():
        return "pending"
    if future.cancelled():
        return "cancelled"
    return name_of(future.exception()) if future.exception() else f"={future.result()}"


def final_state_of(task):
    """Retrieves nothing, or no task would be left to report."""
    return name_of(task._exception) if task._exception else state_of(task)


def text(value):
    if isinstance(value, list):
        return ",".join(map(text, value))
    if isinstance(value, BaseException):
        return name_of(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else str(value)


def cancel_is_pending():
    return asyncio.current_task()._must_cancel


class Interpreter:
    def __init__(self, program):
        self.loop = asyncio.get_running_loop()
        retrieval.install(self.loop)
        self.outcome = {"trace": []}
        self.tasks = {}
        self.futures = [labelled(self.loop.create_future(), f"future{index}") for index in range(2)]
        self.locks = [asyncio.Lock(), asyncio.Lock()]
        self.semaphores = [kind(program["permits"]) for kind in (asyncio.Semaphore, asyncio.BoundedSemaphore)]
        self.event = asyncio.Event()
        self.condition = asyncio.Condition()
        self.barrier = asyncio.Barrier(program["parties"])
        self.barrier_cancelled = False
        self.queues = [kind(program["maxSize"]) for kind in (asyncio.Queue, asyncio.LifoQueue, asyncio.PriorityQueue)]

    def log(self, label, words):
        self.outcome["trace"].append(f"{self.loop.time()} {label} {words}")

    async def waiting(self, awaitable):
        pending = cancel_is_pending()
        try:
            return await awaitable
        finally:
            if pending and cancel_is_pending():
                self.outcome["leftOut"] = "a pending cancel met a call that did not block"

    def entering_timeout(self):
        if cancel_is_pending():
            self.outcome["leftOut"] = "a timeout was entered with a cancel pending"

    @contextlib.asynccontextmanager
    async def holding(self, lock):
        await self.waiting(lock.acquire())
        try:
            yield
        finally:
            lock.release()

    def spawn(self, number, body, group=asyncio):
        async def run():
            await self.block(body, {})
            return number

        self.tasks[number] = labelled(group.create_task(run()), f"task{number}")
        return self.tasks[number]

    def find(self, works):
        found = [self.spawn(*work) if len(work) > 1 else self.tasks.get(work[0]) for work in works]
        return [task for task in found if task]

    def callback(self, at, number):
        return as_callback(at["id"], lambda: self.log(at["id"], f"called {text(self.do_cancel(at, number))}"))

    async def block(self, statements, at):
        for label, operation, *operands in statements:
            try:
                result = getattr(self, f"do_{operation}")({**at, "id": label}, *operands)
                if inspect.isawaitable(result):
                    result = await result
                self.log(label, f"{operation} {text(result)}")
            except BaseException as error:
                self.log(label, f"{operation} !{name_of(error)}")
                raise

    def do_sleep(self, at, ms):
        return asyncio.sleep(ms)

    async def do_try(self, at, body, catches, handler, cleanup):
        try:
            await self.block(body, at)
        except BaseException as error:
            if catches not in ("all", "cancel" if isinstance(error, asyncio.CancelledError) else "error"):
                raise
            await self.block(handler, at)
        finally:
            await self.block(cleanup, at)

    def do_fail(self, at):
        raise Boom(at["id"])

    def do_cancel(self, at, number):
        return self.tasks[number].cancel() if number in self.tasks else None

    def do_cancelSelf(self, at):
        return asyncio.current_task().cancel()

    def do_uncancel(self, at):
        return asyncio.current_task().uncancel()

    def do_spawn(self, at, number, body):
        self.spawn(number, body)

    def do_await(self, at, number):
        return self.waiting(self.tasks[number]) if number in self.tasks else None

    def do_onDone(self, at, number):
        if number in self.tasks:
            self.tasks[number].add_done_callback(as_callback(at["id"], lambda task: self.log(at["id"], state_of(task))))

    async def do_timeout(self, at, ms, body):
        self.entering_timeout()
        async with asyncio.timeout(ms) as deadline:
            await self.block(body, {**at, "deadline": deadline})

    def do_waitFor(self, at, ms, body):
        self.entering_timeout()
        return asyncio.wait_for(self.block(body, at), ms)

    def do_reschedule(self, at, ms):
        at["deadline"].reschedule(None if ms is None else self.loop.time() + ms)

    async def do_group(self, at, body):
        async with asyncio.TaskGroup() as group:
            group._tasks = OrderedSet()
            await self.block(body, {**at, "group": group})

    def do_child(self, at, number, body):
        self.spawn(number, body, at["group"])

    def do_gather(self, at, works, return_exceptions):
        gathering = asyncio.gather(*self.find(works), return_exceptions=return_exceptions)
        return self.waiting(labelled(gathering, f"gather{at['id']}"))

    async def do_wait(self, at, works, timeout, return_when):
        if found := self.find(works):
            done, _ = await asyncio.wait(found, timeout=timeout, return_when=return_when)
            return [task in done for task in found]

    def do_shield(self, at, work):
        if found := self.find([work]):
            return self.waiting(labelled(asyncio.shield(found[0]), f"shield{at['id']}"))

    async def do_asCompleted(self, at, works, timeout):
        async for task in asyncio.as_completed(self.find(works), timeout=timeout):
            self.log(at["id"], state_of(task))

    def do_future(self, at, index, action):
        future = self.futures[index]
        if action == "cancel":
            return future.cancel()
        return future.set_result(at["id"]) if action == "result" else future.set_exception(Boom(at["id"]))

    def do_awaitFuture(self, at, index):
        return self.waiting(self.futures[index])

    def do_callLater(self, at, ms, number):
        self.loop.call_later(ms, self.callback(at, number))

    def do_callSoon(self, at, number):
        self.loop.call_soon(self.callback(at, number))

    async def do_lock(self, at, index, body):
        async with self.holding(self.locks[index]):
            await self.block(body, at)

    async def do_semaphore(self, at, index, body):
        async with self.holding(self.semaphores[index]):
            await self.block(body, at)

    def do_addPermit(self, at):
        self.semaphores[0].release()

    def do_event(self, at, action):
        getattr(self.event, action)()

    def do_awaitEvent(self, at):
        return self.waiting(self.event.wait())

    async def do_condition(self, at, body):
        async with self.holding(self.condition):
            await self.condition.wait()
            await self.block(body, at)

    async def do_notify(self, at, count, body):
        async with self.holding(self.condition):
            self.condition.notify_all() if count is None else self.condition.notify(count)
            await self.block(body, at)

    async def do_barrier(self, at):
        try:
            index = await self.waiting(self.barrier.wait())
        except asyncio.CancelledError:
            self.barrier_cancelled = True
            raise
        # After a cancel CPython can give one number twice.
        return f"{'-' if self.barrier_cancelled else index} {self.barrier.n_waiting}"

    def do_changeBarrier(self, at, action):
        return getattr(self.barrier, action)()

    def do_put(self, at, index, item):
        return self.waiting(self.queues[index].put(item))

    def do_putNowait(self, at, index, item):
        self.queues[index].put_nowait(item)

    def do_get(self, at, index):
        return self.waiting(self.queues[index].get())

    def do_getNowait(self, at, index):
        return self.queues[index].get_nowait()

    def do_taskDone(self, at, index):
        self.queues[index].task_done()

    def do_join(self, at, index):
        return self.waiting(self.queues[index].join())

    def do_shutdown(self, at, index, immediate):
        self.queues[index].shutdown(immediate)


async def interpret(program):
    run = Interpreter(program)
    for number, body in enumerate(program["tasks"]):
        run.spawn(number, body)
    while True:
        await asyncio.sleep(100)
        alive = [task for task in run.tasks.values() if not task.done()]
        if not alive:
            break
        for task in alive:
            task.cancel()
    for number, task in run.tasks.items():
        run.log(f"task{number}", final_state_of(task))
    run.log("locks", text([lock.locked() for lock in (*run.locks, *run.semaphores, run.condition)]))
    run.log("queues", text([queue.qsize() for queue in run.queues]))
    return run.outcome


serve(interpret, describe)
