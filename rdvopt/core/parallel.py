"""Running tasks on this machine's threads or on any executor, with results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from typing import Any, TypeVar

from rdvopt.astro.threads import thread_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Tasks in flight on an executor of unknown size: enough to feed some hundreds of workers.
_REMOTE_WINDOW = 1024
_POLL_SECONDS = 0.05


def ordered_map(
    task: Callable[[Item], Outcome],
    items: Iterable[Item],
    executor: Executor | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Iterator[Outcome]:
    """Each item's outcome in the items' order, whoever works it out. It ends early on `stop`."""
    items = iter(items)
    with ExitStack() as stack:
        window = _REMOTE_WINDOW
        if executor is None:
            window = 2 * thread_count()
            executor = stack.enter_context(ThreadPoolExecutor(thread_count()))
        pending: deque[Future[Any]] = deque()
        stack.callback(lambda: [future.cancel() for future in pending])
        while not stop():
            pending.extend(executor.submit(task, x) for x in islice(items, window - len(pending)))
            if not pending:
                return
            if wait([pending[0]], _POLL_SECONDS).done:
                yield pending.popleft().result()
