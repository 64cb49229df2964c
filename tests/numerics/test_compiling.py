import ast
import functools
import os
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from rdvopt.numerics import cache
from rdvopt.numerics.compiled import Kernel
from tests.support import ROOT

CALLEE = """
from rdvopt.numerics.compiled import kernel

@kernel
def scaled(x, by=2.0):
    return {} * by * x
"""
CALLER = """
from rdvopt.numerics.compiled import kernel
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


def cached_call(folder, prelude=""):
    line = [sys.executable, "-B", "-c", prelude + PROGRAM, str(folder), "other"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.check_output(line, env=environment, text=True).split()


def test_a_cache_that_is_damaged_or_cannot_be_written_heals(tmp_path):
    (tmp_path / "own_callee.py").write_text(CALLEE.format(1.0))
    (tmp_path / "own_caller.py").write_text(CALLER.format("rdvopt.astro"))
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert cached_call(tmp_path, full_disk) == ["4.0", "other", "scaled"]
    assert cached_call(tmp_path) == ["4.0", "other", "scaled"]
    (callee,), (code,) = (tmp_path.rglob(name) for name in ("*scaled*.nbc", "*other*.nbc"))
    callee.write_bytes(callee.read_bytes()[:400])
    code.write_bytes(code.read_bytes().replace(b"ELF", b"\0\0\0"))  # it still unpickles
    assert cached_call(tmp_path) == ["4.0", "other", "scaled"]
    assert cached_call(tmp_path) == ["4.0"]


def all_kernels():
    for path in sorted((ROOT / "rdvopt").rglob("*.py")):
        if "numerics.compiled import" in path.read_text():
            module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            for value in vars(module).values():
                if isinstance(value, Kernel) and value.__module__ == module.__name__:
                    yield value


def test_every_kernel_can_be_sent_to_another_process():
    kernels = list(all_kernels())
    assert len(kernels) > 200
    assert all(pickle.loads(pickle.dumps(each)) is each for each in kernels)


def test_a_kernels_key_changes_with_every_kernel_and_constant_that_it_takes_from_elsewhere():
    homes = {}  # by module, the names that it imports and where from
    uses = set()
    for each in all_kernels():
        name, code = each.__module__, each.py_func.__code__
        if name not in homes:
            imports = ast.walk(ast.parse(Path(code.co_filename).read_text()))
            homes[name] = {
                alias.asname or alias.name: node.module
                for node in imports
                if isinstance(node, ast.ImportFrom) and node.module.startswith("rdvopt")
                for alias in node.names
            }
        names = {*code.co_names} - {"Array"}  # which only annotates an inner function
        uses |= {(name, homes[name][used], used) for used in names if used in homes[name]}
    assert any(home.startswith("rdvopt.routing") for _, home, _ in uses)
    source, missed = functools.cache(cache._source), []
    digest = cache.sources_digest.__wrapped__
    for name, home, used in sorted(uses):
        before, value = digest(name), getattr(sys.modules[name], used)
        with pytest.MonkeyPatch.context() as edit:
            edit.setattr(cache, "_source", source)
            if isinstance(value, int | float) and b"numerics.compiled" not in source(home):
                for module in (name, home):
                    edit.setattr(sys.modules[module], used, 12345.678)
            known = cache.sources_digest
            edit.setattr(cache, "sources_digest", lambda m, h=home, k=known: k(m) + "x" * (m == h))
            if digest(name) == before:
                missed.append((name, home, used))
    assert missed == []
