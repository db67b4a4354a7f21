"""A tiny study whose channel model can kill, stall or fail the job that uses it."""

import os
import signal
import time
import traceback
from contextlib import suppress
from pathlib import Path

from iscc_gym.scenario.channels import FreeSpace

ROOT = Path(__file__).parents[2]
FAILING_WIDTH = 7
BASE = {
    "cells": 2,
    "sues": 2,
    "satellite": {"model": "tests.studies.sweep_tools:Trapped"},
    "train": {
        **{"timesteps": 256, "num_envs": 16, "n_steps": 2, "batch_size": 16},
        **{"width": 8, "checkpoints": 4, "validation_steps": 8},
    },
}


class Trapped(FreeSpace):
    """Halfway through a training run, it takes one file from the folder $TRAPS and obeys it."""

    def gain(self, distance_m, config, rng):
        callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
        trainer = next((caller for caller in callers if type(caller).__name__ == "Trainer"), None)
        if len(getattr(trainer, "curve", ())) == 3 and not hasattr(trainer, "was_trapped"):
            trainer.was_trapped = True
            if trainer.learner.policy().training["width"] == FAILING_WIDTH:
                raise LookupError("no measurement\nfor <this> link")
            if "TRAPS" in os.environ:
                _spring(Path(os.environ["TRAPS"]))
        return super().gain(distance_m, config, rng)


def _spring(traps):
    for trap in sorted(traps.glob("[0-9]-*")):
        with suppress(FileNotFoundError):  # another worker was first
            trap.unlink()
            if trap.name.endswith("kill"):
                os.kill(os.getpid(), signal.SIGKILL)
            if trap.name.endswith("stall"):
                (traps / f"stalled-{os.getpid()}").touch()
                wait_for(lambda: (traps / "go").exists())
            return


def set_traps(monkeypatch, folder, *actions):
    folder.mkdir(exist_ok=True)
    monkeypatch.setenv("TRAPS", str(folder))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for number, action in enumerate(actions):
        (folder / f"{number}-{action}").touch()


def wait_for(condition):
    deadline_s = time.monotonic() + 120  # only so that a broken test ends
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return result


def write_study(path, **sections):
    from iscc_agents.storage import as_yaml

    path.write_text(as_yaml({"base": BASE, "compare": {"episodes": 4}} | sections), "utf-8")
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_as_if_trained_alone(jobs, folder, scratch):
    """The weights are those of a plain `train` in this process, to the last bit."""
    from iscc_agents.learning.runs.training import start_run

    assert "TRAPS" not in os.environ
    for job in jobs:
        start_run(job.recipe, scratch / job.name, "")
        for name in ("best.safetensors", "latest.safetensors"):
            alone, swept = scratch / job.name / name, folder / "jobs" / job.name / name
            assert swept.read_bytes() == alone.read_bytes(), swept
