"""Time and memory to read a made-up catalogue and narrow it to a tour's targets."""

import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Options
from benchmarks.processes import in_fresh_process
from rdvopt.core.report import Table

_JPL_HEADER = "spkid,full_name,neo,H,epoch,e,a,q,i,om,w,ma,class\n"
_RANGES = {"a": ["0.9 au", "1.2 au"], "e": [0, 0.1], "i": ["0 deg", "3 deg"]}


def _jpl_line(n: int, a: float, e: float, i: float, node: float, w: float, mean: float) -> str:
    name = f'"{n:6} Rock{n} (2020 AB{n})"'
    elements = ",".join(f"{x:.16g}" for x in (e, a, a * (1 - e), i, node, w, mean))
    return f"{20_000_000 + n},{name},N,17.5,2461000.5,{elements},MBA\n"


def _mpc_line(n: int, a: float, e: float, i: float, node: float, w: float, mean: float) -> str:
    angles = "  ".join(f"{x:9.5f}" for x in (mean, w, node, i))
    orbit = f"{n:07} 17.5   0.15 K25BL {angles}  {e:9.7f} {0.9856 / a**1.5:11.8f} {a:11.7f}"
    return f"{orbit:166}{f'({n}) Rock{n}':28}20250101\n"


def _write(path: Path, layout: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    line = _jpl_line if layout == "JPL CSV" else _mpc_line
    with path.open("w") as file:
        file.write(_JPL_HEADER if layout == "JPL CSV" else "")
        for start in range(0, rows, 10_000):
            block = rng.uniform([0.7, 0, 0, 0, 0, 0], [3.5, 0.6, 30, 360, 360, 360], (10_000, 6))
            file.writelines(line(start + n, *row) for n, row in enumerate(block.tolist(), 1))


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else np.nan


def _measure(selection: dict[str, Any]) -> tuple[int, float, float]:
    """The targets, the CPU seconds, and the memory above that of the imports."""
    from pydantic import TypeAdapter

    from rdvopt.mission.targets import Targets
    from rdvopt.models.orbital import Setting

    with Setting(center="sun", epoch="2030-01-01").as_context():
        memory, start = _peak_megabytes(), time.process_time()
        targets = TypeAdapter(Targets).validate_python(selection)
    return len(targets), time.process_time() - start, _peak_megabytes() - memory


def run(options: Options) -> Iterator[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "catalogue"
        for layout in ("JPL CSV", "MPCORB"):
            for size in (20_000, 100_000) if options.quick else (250_000, 1_000_000):
                _write(path, layout, size)
                names = {"names": ["Rock433", 1566, f"Rock{size}"]}
                for by, keys in (("ranges", _RANGES), ("names", names)):
                    count, seconds, peak = in_fresh_process(_measure, {"file": path, **keys})
                    figures = [f"{path.stat().st_size / 1e6:.0f}", by, str(count), f"{seconds:.2f}"]
                    rows.append([layout, str(size), *figures, f"{peak:.0f}"])
    columns = ["layout", "rows", "file (MB)", "narrowed by", "targets", "CPU (s)", "memory (MB)"]
    yield Table("Reading and narrowing a catalogue", columns, rows)
