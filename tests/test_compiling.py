import gc
import os
import subprocess
import sys

import pytest
from numba.core import types
from numba.core.errors import TypingError

from rdvopt.astro.compiled import kernel
from tests.support import ROOT

CALLEE = """
from rdvopt.astro.compiled import kernel

@kernel
def scaled(x, by=2.0):
    return {} * by * x
"""
CALLER = """
from rdvopt.astro.compiled import kernel
from {}.own_callee import scaled

@kernel
def total(x):
    return scaled(x) + scaled(x, by=3)

@kernel
def other(x):
    return scaled(x) + 1.0
"""
PROGRAM = """
import sys
from numba.core import event
import rdvopt.astro
rdvopt.astro.__path__.append(sys.argv[1])
from rdvopt.astro import own_caller
with event.install_recorder("numba:compile") as compiled:
    value = getattr(own_caller, sys.argv[2])(1.5)
print(value, *sorted(e.data["dispatcher"].__name__ for _, e in compiled.buffer if e.is_start))
"""


def test_a_kernel_is_compiled_once_and_again_after_an_edit_to_its_callee(tmp_path):
    def call(name):
        line = [sys.executable, "-B", "-c", PROGRAM, str(tmp_path), name]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(line, env=environment, text=True).split()

    (tmp_path / "own_callee.py").write_text(CALLEE.format(1.0))
    (tmp_path / "own_caller.py").write_text(CALLER.format("rdvopt.astro"))
    assert call("total") == ["7.5", "scaled", "scaled", "total"]
    assert call("total") == ["7.5"]
    assert call("other") == ["4.0", "other"]
    (tmp_path / "own_callee.py").write_text(CALLEE.format(10.0))
    assert call("total") == ["75.0", "scaled", "scaled", "total"]


def test_compiling_leaves_numba_and_the_collector_as_they_were_even_when_it_fails():
    before = types.Function.get_call_type
    with pytest.raises(TypingError, match="no_such_name"):
        kernel(lambda x: x.no_such_name)(1.0)
    assert types.Function.get_call_type is before
    assert gc.isenabled()


@pytest.mark.parametrize(
    "name", ["leo-to-geo", "asteroids-4", "intercept", "voyager-2", "earth-mars-low-thrust"]
)
def test_the_second_core_compiles_only_what_the_solve_calls(name):
    program = f"""
import pickle, warnings
from numba.core import event
import rdvopt
warnings.simplefilter("ignore")
model = rdvopt.load({str(ROOT / "models" / f"{name}.toml")!r})
rdvopt.solve(model)
with event.install_recorder("numba:compiler_lock") as loaded:
    for task in pickle.loads(pickle.dumps(model._late_kernels())):
        task()
print(len(loaded.buffer))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["0"]
