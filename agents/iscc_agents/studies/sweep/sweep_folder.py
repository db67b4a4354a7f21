"""The files of a sweep, and what they mean for the study at hand."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from iscc_agents.learning.runs.folder import RunFolder
from iscc_agents.storage import as_json, claimed, write_file
from iscc_agents.studies.sweep.job_folder import is_finished
from iscc_agents.studies.sweep.study import Job, Study
from iscc_gym.inputs.formats import read_record

FORMAT = 1
_RECORD = "sweep.json"


@dataclass(frozen=True)
class SweepFolder:
    path: Path
    study: Study
    unused: list[str]  # stored jobs that the study does not ask for

    @property
    def jobs(self) -> Path:
        return self.path / "jobs"

    @property
    def reports(self) -> Path:
        return self.path / "reports"

    @property
    def index(self) -> Path:
        return self.path / "index.html"

    def unfinished(self) -> list[Job]:
        return [job for job in self.study.jobs if not is_finished(job.recipe, self.jobs / job.name)]


@contextmanager
def open_sweep(study: Study, path: Path) -> Iterator[SweepFolder]:
    """Hold the folder for `study`. Nothing is written if a stored job contradicts it."""
    with claimed(path, _RECORD, "sweep"):
        record = path / _RECORD
        if not record.exists():
            write_file(record, as_json({"format": FORMAT}))
        read_record(record, FORMAT)
        yield _matched(SweepFolder(path, study, []))


def _matched(folder: SweepFolder) -> SweepFolder:
    study = folder.study
    stored = {path.name for path in folder.jobs.glob("*") if RunFolder(path).exists()}
    unused = stored - {job.name for job in study.jobs}
    recipes = {}
    for name in sorted(stored):
        with suppress(ValueError):
            recipes[name] = repr(RunFolder.open(folder.jobs / name).recipe())
    # A renamed variant or a new grid key renames jobs that are already there.
    under_old_name = {recipe: name for name, recipe in recipes.items() if name in unused}
    jobs = []
    for job in _with_defaults_of(set(recipes.values()), study.jobs):
        if job.name not in stored:
            job = dataclasses.replace(job, name=under_old_name.pop(repr(job.recipe), job.name))
        elif difference := RunFolder.open(folder.jobs / job.name).recipe().difference(job.recipe):
            raise ValueError(
                f"{study.path} does not match {folder.jobs / job.name}, which was started with "
                f"{difference}; undo the change, move that job away or choose another --out"
            )
        jobs.append(job)
    for job in jobs:
        if job.name in stored:
            job.setting.code.probe.keep_in(folder.jobs / job.name)
    unused -= {job.name for job in jobs}
    return SweepFolder(folder.path, dataclasses.replace(study, jobs=jobs), sorted(unused))


def _with_defaults_of(stored: set[str], jobs: list[Job]) -> list[Job]:
    """A sweep keeps the defaults that it began with, so that a row's seeds stay one method."""
    if not any(
        repr(job.recipe.former) in stored and repr(job.recipe) not in stored for job in jobs
    ):
        return jobs
    return [dataclasses.replace(job, recipe=job.recipe.former or job.recipe) for job in jobs]
