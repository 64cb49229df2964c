"""Running tasks on threads, on any executor or on a Dask cluster, with results in order."""

import operator
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from rdvopt.core.errors import InputError
from rdvopt.numerics.threads import Stopped, thread_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Tasks in flight on an executor of unknown size: enough to feed some hundreds of workers.
_REMOTE_WINDOW = 1024
_POLL_SECONDS = 0.05
#: In a task on a thread: set once nobody waits for its outcome.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def ordered_map(
    task: Callable[[Item], Outcome],
    items: Iterable[Item],
    executor: Executor | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Iterator[Outcome]:
    """Each item's outcome in the items' order, whoever works it out. It ends early on `stop`.

    A task's error is raised here.
    """
    ended = threading.Event()
    with ExitStack() as stack:
        window = _REMOTE_WINDOW
        if executor is None:
            window = 2 * thread_count()
            executor = stack.enter_context(ThreadPoolExecutor(thread_count()))
        stack.callback(ended.set)
        work: Callable[[Any], Any] = partial(_until, ended, task)
        given: Iterator[Any] = iter(items)
        if type(executor) is not ThreadPoolExecutor:
            from cloudpickle import dumps

            work, given = pickle.loads, (dumps(Call(task, item)) for item in items)
        pending: deque[Future[Any]] = deque()
        stack.callback(lambda: [future.cancel() for future in pending])
        while not stop():
            pending.extend(executor.submit(work, x) for x in islice(given, window - len(pending)))
            if not pending:
                return
            if wait([pending[0]], _POLL_SECONDS).done:
                yield pending.popleft().result()


def stop_if_abandoned() -> None:
    """For a long task to call now and then, since a thread cannot be stopped from outside."""
    if (ended := _abandoned.get()) and ended.is_set():
        raise Stopped


def _until(ended: threading.Event, task: Callable[[Item], Outcome], item: Item) -> Outcome:
    token = _abandoned.set(ended)
    try:
        return task(item)
    finally:
        _abandoned.reset(token)


@dataclass
class Call:
    """Unpickling it makes the call, so whatever a worker cannot import fails as a task does.

    Left to the executor, that would break its pool or, on Dask, leave the task without an end.
    """

    task: Callable[[Any], Any]
    item: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.call, (self.task, self.item)


_CONNECT_SECONDS = 10


def as_executor(given: Any) -> Executor | None:
    if hasattr(given, "get_executor"):  # a Dask client
        return given.get_executor(pure=False)
    if given is not None and not hasattr(given, "submit"):
        raise InputError(f"executor must be an Executor or a Dask Client, not {given!r:.60}")
    return given


@contextmanager
def connected(address: str | None) -> Iterator[Executor | None]:
    """The executor of the scheduler at this address; None for this machine alone."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install rdvopt with its dask extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: cannot reach a Dask scheduler at {address}: {error}"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"--scheduler: {address} has no workers; start `dask worker {address}`"
            ) from None
        try:
            client.run(exec, "import rdvopt", {})
        except ImportError as error:
            raise InputError(f"--scheduler: a worker cannot import rdvopt: {error}") from None
        yield as_executor(client)
