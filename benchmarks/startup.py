"""What a command costs before and around its solve."""

import sys
import tempfile
from collections.abc import Iterator

from benchmarks.common import Options
from benchmarks.processes import measured
from rdvopt.core.report import Table

_SOLVE = [sys.executable, "-m", "rdvopt", "solve", "models/leo-to-geo.toml"]


def run(options: Options) -> Iterator[Table]:
    commands = {
        'python -c "import numba"': [sys.executable, "-c", "import numba"],
        "rdvopt --help": [sys.executable, "-m", "rdvopt", "--help"],
        "rdvopt solve models/leo-to-geo.toml, warm": _SOLVE,
    }
    seconds = {name: min(measured(line).cpu for _ in range(5)) for name, line in commands.items()}
    if not options.quick:
        with tempfile.TemporaryDirectory() as empty:
            seconds["the same, compiling"] = measured(_SOLVE, {"NUMBA_CACHE_DIR": empty}).cpu
    unit = next(iter(seconds.values()))
    rows = [[name, f"{cpu:.2f}", f"{cpu / unit:.1f}"] for name, cpu in seconds.items()]
    yield Table("Start-up", ["command", "CPU s", "ratio"], rows)
