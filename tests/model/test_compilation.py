"""The compile cache, tried on a toy kernel inside a copy of the package."""

import ast
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import resolve_name
from pathlib import Path

import pytest

import iscc_gym
from iscc_gym.model import code_cache

KERNEL = """
from iscc_gym.model import equations as eq
from iscc_gym.model.compilation import compiled
from .settings import SCALE

@compiled
def inner(radar_bits):
    return eq.sensed_bits(radar_bits, 0.25) * SCALE

@compiled
def outer(radar_bits):
    return inner(radar_bits)
"""
PRELUDE = """
import importlib, pathlib, warnings
from iscc_gym import kernel, settings
from iscc_gym.model import compilation, equations, subframes

def show(radar_bits=8.0):
    compiles = []
    with compilation.on_compile(lambda: compiles.append("compiled")):
        value = kernel.outer(radar_bits)
    print(value, *compiles or ["ready"])

def edit(module, old, new):
    path = pathlib.Path(module.__file__)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))

warnings.simplefilter("always")
warnings.showwarning = lambda message, *_: print("warned" * ("NUMBA_CACHE_DIR" in str(message)))
SINGLE, DOUBLE = "return (1.0 - comm", "return 2 * (1.0 - comm"
"""


@pytest.fixture
def run(tmp_path):
    """Run a script in a new process, and return the words that it prints."""
    package = Path(iscc_gym.__file__).parent
    shutil.copytree(package, tmp_path / "iscc_gym", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "iscc_gym/__init__.py").write_text("")
    (tmp_path / "iscc_gym/kernel.py").write_text(KERNEL)
    (tmp_path / "iscc_gym/settings.py").write_text("SCALE = 1.0")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(script, **variables):
        command = [sys.executable, "-B", "-c", PRELUDE + script]
        env = environment | variables
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    return run


@pytest.mark.slow
def test_each_process_gets_the_code_that_it_imported(run, tmp_path):
    assert run("edit(equations, SINGLE, DOUBLE); show()") == ["6.0", "compiled"]
    assert run("show(); edit(settings, '1.0', '10.0')") == ["12.0", "compiled"]
    assert run("show(); edit(subframes, '10**6', '10**5')") == ["120.0", "compiled"]
    assert run("show()") == ["120.0", "ready"]  # the kernel does not reach that file
    assert len(list(tmp_path.rglob("*.nbc"))) == 1  # old versions do not pile up


@pytest.mark.slow
def test_what_is_compiled_after_a_reload_reaches_no_other_process(run):
    edited_for_a_while = """
show()
edit(settings, "1.0", "10.0")
importlib.reload(settings)
kernel.SCALE = settings.SCALE
show(8)
edit(settings, "10.0", "1.0")
"""
    assert run(edited_for_a_while)[::2] == ["6.0", "60.0"]
    assert run("show(8)") == ["6.0", "compiled"]


@pytest.mark.slow
@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(run, tmp_path, damaged):
    run("show()")
    (path,) = tmp_path.rglob(damaged)
    content = bytearray(path.read_bytes())
    content[len(content) // 8] ^= 0xFF
    path.write_bytes(content)
    assert run("show()") + run("show()") == ["6.0", "compiled", "6.0", "ready"]


@pytest.mark.slow
def test_a_full_disk_costs_a_recompile(run):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); show()"
    assert run(f"{full_disk}; kernel.inner(8.0)") == ["warned", "6.0", "compiled"]
    assert run("show()") == ["6.0", "compiled"]


def test_paths_that_are_too_long_lead_to_the_next_folder_or_to_one_warning(run, tmp_path):
    room = os.pathconf(tmp_path, "PC_PATH_MAX") - 70  # for our folders, but not for Numba's
    deep = (str(tmp_path) + f"/{'x' * 99}" * 99)[:room]
    assert run("show()", NUMBA_CACHE_DIR=deep) == ["6.0", "compiled"]
    assert run("show()", NUMBA_CACHE_DIR=deep) == ["6.0", "ready"]
    shutil.rmtree(tmp_path / "iscc_gym/__pycache__")
    (tmp_path / "iscc_gym/__pycache__").touch()
    nowhere = {"NUMBA_CACHE_DIR": deep, "XDG_CACHE_HOME": deep}
    assert run("show(); kernel.inner(8.0)", **nowhere) == ["warned", "6.0", "compiled"]


def test_paths_fit_below_site_packages_on_windows(run, tmp_path):
    run("show()", NUMBA_CACHE_DIR="")
    (path,) = tmp_path.rglob("*.nbc")
    toy = len(str(path.relative_to(tmp_path))) - len("iscc_gym" + "kernel" + "outer")
    longest = max(
        len(file.parent.name + file.stem + name)
        for file in code_cache._FILES.values()
        for name in re.findall(r"@compiled\ndef (\w+)", file.read_text("utf-8"))
    )
    site = r"C:\Users\firstname.lastname\AppData\Local\Programs\Python\Python311\Lib\site-packages"
    assert len(site) + 1 + toy + longest + len(".tmp.0123456789abcdef") < 260


def test_two_processes_that_save_at_once_keep_their_signatures_apart(run):
    """Without a lock, both take the same file: the index is the second's, the code the first's."""
    racing = """
import time, numpy as np
from numba.core.caching import IndexDataCacheFile as Files

def wait_for(name):
    for _ in range(seconds * 100):
        if not pathlib.Path(name).exists():
            time.sleep(0.01)

def in_turn(method, before, after):
    original = getattr(Files, method)
    def slowed(*arguments):
        pathlib.Path(f"at{method}{me}").touch()
        wait_for(before)
        original(*arguments)
        pathlib.Path(after).touch()
    setattr(Files, method, slowed)

seconds = 60
kernel.outer(8)
pathlib.Path(f"ready{me}").touch()
wait_for(f"ready{1 - me}")
seconds = 2
in_turn("_save_index", "index0" if me else "at_save_index1", f"index{me}")
in_turn("_save_data", "index1" if me else "data1", f"data{me}")
kernel.outer(np.array([8.0]) if me else 8.0)
"""
    with ThreadPoolExecutor() as pool:
        list(pool.map(run, [f"me = {me}{racing}" for me in (0, 1)]))
    assert run("import numpy; show(numpy.array([8.0])); show()") == [
        "[6.]",
        "ready",
        "6.0",
        "ready",
    ]


@pytest.mark.slow
def test_the_cache_of_a_users_own_kernels_stays_where_it_was(run, tmp_path):
    assert run("show(); import numba; print(numba.config.CACHE_DIR)")[2] == str(tmp_path / "cache")


@pytest.mark.slow
def test_imports_are_found_as_python_finds_them(tmp_path, monkeypatch):
    odd = tmp_path / "odd.py"
    odd.write_text(
        "import os, iscc_gym.model.batch as b\n"
        "from . import (  # (two)\n    terms,\n    users as u)\n"
        "def f():\n    pass\nfrom .. import inputs, \\\n    envs\n# import iscc_gym.wrappers\n"
    )
    monkeypatch.setitem(code_cache._FILES, "iscc_gym.model.odd", odd)
    for module, path in code_cache._FILES.items():
        package, names = module if path.stem == "__init__" else module.rpartition(".")[0], set()
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
        assert code_cache._imports(module) == names & code_cache._FILES.keys()
