"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from rdvopt.core.errors import InputError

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
