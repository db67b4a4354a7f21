"""A job's run folder: how far it is, and bringing it to the end."""

from pathlib import Path
from typing import NamedTuple

from iscc_agents.learning.learners.recipe import Recipe
from iscc_agents.learning.runs.folder import RunFolder
from iscc_agents.progress import Progress, no_progress
from iscc_agents.same_code.probe import Probe
from iscc_agents.text import cause_of
from iscc_gym.inputs.code import as_command


class Code(NamedTuple):
    """The user's code, as it was when the sweep started."""

    probe: Probe = Probe("", {})
    sources: dict[str, bytes] | None = None


_ANY = Code()


def is_finished(recipe: Recipe, folder: Path) -> bool:
    run = RunFolder(folder)
    return run.exists() and run.steps_done() >= recipe.training.timesteps


def run_job(
    recipe: Recipe, folder: Path, command: str, progress: Progress = no_progress, code: Code = _ANY
) -> str | None:
    """Start or continue the run. Returns the cause of a failure, as text that can travel."""
    try:
        # Here, so that only workers load PyTorch.
        from iscc_agents.learning.runs.training import resume_run, start_run

        with as_command(code.sources):
            if edit := code.probe.difference(Probe.of(recipe.scenario).columns):
                raise ValueError(f"in its worker, {edit} than when the sweep started")
            if not RunFolder(folder).exists():
                start_run(recipe, folder, command, progress)
            elif difference := RunFolder.open(folder).recipe().difference(recipe):
                raise ValueError(f"{folder} was started with {difference}")
            else:  # any import path in the folder is therefore one that the study names
                resume_run(folder, command, progress, allow_imports=True)
    except (Exception, SystemExit) as error:  # a user's channel model may raise anything
        return cause_of(error)
    return None
