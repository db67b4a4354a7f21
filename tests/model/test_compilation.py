"""The compile cache, tried on a toy kernel in another folder that calls a copy of the model."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import iscc_gym.model

KERNEL = """
from typing import NamedTuple
from iscc_gym.model import equations as eq
from iscc_gym.model.compilation import compiled
import settings

class Frame(NamedTuple):
    radar_bits: float
    share: float

@compiled
def inner(frame):
    return eq.sensed_bits(frame.radar_bits, frame.share) * settings.SCALE

@compiled
def outer(frame):
    return inner(frame)
"""
PRELUDE = """
import importlib, pathlib
import kernel, settings
from iscc_gym.model import compilation, equations

def show(function=None):
    compiles = []
    with compilation.on_compile(lambda: compiles.append("compiled")):
        value = (function or kernel.outer)(kernel.Frame(radar_bits=8.0, share=0.25))
    print(value, *compiles or ["ready"])

def edit(module, old, new):
    path = pathlib.Path(module.__file__)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))

SINGLE, DOUBLE = "return (1.0 - comm", "return 2 * (1.0 - comm"
"""


@pytest.fixture
def run(tmp_path):
    """Run a script in a new process, and return the lines that it prints."""
    model = Path(iscc_gym.model.__file__).parent
    shutil.copytree(model, tmp_path / "iscc_gym/model", ignore=shutil.ignore_patterns("__py*"))
    (tmp_path / "iscc_gym/__init__.py").touch()
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "settings.py").write_text("SCALE = 1.0")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(script):
        command = [sys.executable, "-B", "-c", PRELUDE + script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_a_reload_takes_effect_and_leaves_nothing_behind(run):
    edited_for_a_while = """
edit(equations, SINGLE, DOUBLE)
for module in (equations, compilation, kernel):
    importlib.reload(module)
show()
edit(equations, DOUBLE, SINGLE)
importlib.reload(equations)
show()
"""
    assert run(edited_for_a_while)[::2] == ["12.0", "6.0"]  # on a cold cache
    assert run("show()") == ["6.0", "compiled"]
    assert run("show()" + edited_for_a_while)[:5] == ["6.0", "ready", "12.0", "compiled", "6.0"]


def test_each_process_gets_the_code_that_it_imported(run):
    assert run("edit(equations, SINGLE, DOUBLE); show()") == ["6.0", "compiled"]
    assert run("show(); edit(settings, '1.0', '10.0')") == ["12.0", "compiled"]
    swap = "edit(kernel, 'radar_bits: float\\n    share', 'share: float\\n    radar_bits')"
    assert run(f"show(); {swap}") == ["120.0", "compiled"]
    assert run("show()") == ["120.0", "compiled"]


def test_code_that_mixes_two_versions_is_not_stored(run):
    run("show(kernel.inner); settings.SCALE = 10.0; show(); edit(settings, '1.0', '10.0')")
    assert run("show()") == ["60.0", "compiled"]


def test_a_damaged_or_unwritable_cache_costs_a_recompile(run, tmp_path):
    run("show()")
    emptied, flipped = files = sorted((tmp_path / "cache").rglob("kernel.*"))
    emptied.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[len(content) // 8] ^= 0xFF
    flipped.write_bytes(content)
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); show()"
    assert run(full_disk) == run("show()") == ["6.0", "compiled"]
    assert run("show(); show(kernel.inner)") == ["6.0", "ready"] * 2
    assert sorted(emptied.parent.iterdir()) == files


def test_only_kernels_are_stored_and_the_collector_is_left_as_it_was(run, tmp_path):
    script = """
import gc
show(kernel.inner); print(gc.isenabled())
gc.disable(); show(); print(gc.isenabled())
"""
    assert run(script) == ["6.0", "compiled", "True", "6.0", "compiled", "False"]
    stored = [path.name.split(".")[1] for path in (tmp_path / "cache").rglob("*.nbc")]
    assert sorted(stored) == ["inner", "outer"]
