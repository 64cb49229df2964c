"""Regenerate the published figures: python -m benchmarks [NAME...]"""

import argparse
import platform
import re
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.common import Options
from rdvopt import ScenarioWarning
from rdvopt.numerics.threads import thread_count


def _names() -> list[str]:
    folder = Path(__file__).parent
    files = {file.stem: file for file in folder.glob("*.py")}
    files |= {file.parent.name: file for file in folder.glob("*/__init__.py")}
    return sorted(name for name in files if re.search(r"(?m)^def run\(", files[name].read_text()))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(_names())}; all by default")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and cases")
    parser.add_argument("--data", type=Path, help="a folder of outside catalogues")
    parser.add_argument("--ivlam-python", type=Path, help="a Python that has ivlam")
    given = parser.parse_args()
    if unknown := set(given.names) - set(_names()):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    print(f"{_processor()}, {thread_count()} threads, Python {platform.python_version()}\n")
    options = Options(given.quick, given.data, given.ivlam_python)
    warnings.simplefilter("ignore", ScenarioWarning)  # of J2, on every made-up Earth orbit
    for name in given.names or _names():
        for table in import_module(f"benchmarks.{name}").run(options):
            print(table, end="\n\n", flush=True)


main()
