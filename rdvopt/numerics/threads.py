"""How many threads a search may use, and how it is stopped."""

import os


class Stopped(Exception):
    """Raised from deep within a search, to end it at once."""


def thread_count() -> int:
    """The cores that this process may run on, or fewer if the environment says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for name in ("RDVOPT_THREADS", "NUMBA_NUM_THREADS"):
        asked = os.environ.get(name, "")
        if asked.isdigit() and int(asked) > 0:
            return int(asked)
    return cores or 1
