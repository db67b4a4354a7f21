"""From a study file to its jobs, every one of them checked."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from iscc_agents.comparison.comparing import Comparer
from iscc_agents.learning.learners.recipe import Recipe, split_train_section, with_changes
from iscc_agents.same_code.probe import Probe
from iscc_agents.studies.sweep.job_folder import Code
from iscc_agents.studies.sweep.names import describe, folder_name
from iscc_agents.studies.sweep.study_file import CompareSettings, StudyFile
from iscc_agents.text import cause_of, short_env
from iscc_gym import Scenario
from iscc_gym.inputs.code import command_sources
from iscc_gym.inputs.files import read_mapping
from iscc_gym.inputs.keys import flatten
from iscc_gym.inputs.values import checked

MAX_JOBS = 10_000


@dataclass(frozen=True)
class Setting:
    """One env config, and so one report."""

    name: str  # of its folder
    title: str
    scenario: Scenario

    @cached_property
    def code(self) -> Code:
        return Code(Probe.of(self.scenario), command_sources())


@dataclass(frozen=True)
class Job:
    """One training run."""

    name: str  # of its folder
    recipe: Recipe
    setting: Setting
    method: str  # its row in the report, which it shares with the other seeds


@dataclass(frozen=True)
class Study:
    path: Path
    jobs: list[Job]
    compare: CompareSettings


def read_study(path: Path) -> Study:
    file = StudyFile.parse(StudyFile.merge({}, read_mapping(path)), path)
    split_train_section(file.base, f"{path}: base")
    variants = file.variants or {"": {}}
    count = len(variants) * math.prod(map(len, file.grid.values()))
    if count > MAX_JOBS:
        raise ValueError(f"{path}: grid: the study has {count:,} jobs; the limit is {MAX_JOBS:,}")

    jobs: dict[tuple[str, str], Job] = {}
    settings: dict[str, Setting] = {}
    for values, variant in itertools.product(itertools.product(*file.grid.values()), variants):
        point = checked(f"{path}: grid", _dotted, dict(zip(file.grid, values, strict=True)))
        of_variant = checked(f"{path}: variants: {variant}", _dotted, variants[variant])
        source = f"{path}: job ({describe(variant, point).lstrip(', ') or 'base'})"
        for key in of_variant.keys() & point.keys():
            raise ValueError(f"{source}: {key} is set by both the variant and the grid")
        try:
            data = with_changes(file.base, of_variant | point, "")
        except ValueError as error:
            raise ValueError(f"{source}: {str(error).lstrip(': ')}") from None
        job = _job(Recipe.from_dict(data, source), variant, of_variant, point, settings)
        if jobs.setdefault((variant, repr(job.recipe)), job) is not job:
            raise ValueError(f"{source}: the grid gives this job twice; remove the repeated value")
    for setting in settings.values():
        _check_comparable(setting, file.compare, path)
    return Study(path, list(jobs.values()), file.compare)


def _dotted(data: Mapping[Any, Any]) -> dict[str, Any]:
    """One spelling for each key, whether it came nested, dotted or with `train.` before it."""
    changes: dict[str, Any] = {}
    for key, value in flatten(data).items():
        if (key := key.removeprefix("train.")) in changes:
            raise ValueError(f"{key}: this key is given twice")
        changes[key] = value
    return changes


def _by_setting(changes: Mapping[str, Any]) -> dict[str, Any]:
    """A key inside a value, such as `decisions.cpu_hz.max`, counts as a change of that value."""
    return {".".join(key.split(".")[:2]): value for key, value in changes.items()}


def _job(
    recipe: Recipe,
    variant: str,
    of_variant: Mapping[str, Any],
    point: Mapping[str, Any],
    settings: dict[str, Setting],
) -> Job:
    # Names come from the parsed values, so that `1e5` and `100000` are the same job.
    in_env, in_training = flatten(recipe.config.to_dict()), recipe.training.to_dict()
    point, of_variant = map(_by_setting, (point, of_variant))
    parsed, env_id = in_env | in_training, recipe.training.env
    varied = {key: parsed[key] for key in point if key in parsed and key != "algo"}
    title = variant or recipe.training.algo
    if variant and "algo" in point:
        varied = {"algo": recipe.training.algo} | varied

    changed = {key: in_env[key] for key in (*of_variant, *point) if key in in_env}
    setting = Setting(
        folder_name(short_env(env_id), changed), describe(env_id, changed), recipe.scenario
    )
    setting = settings.setdefault(repr((env_id, recipe.config)), setting)
    of_method = {k: v for k, v in varied.items() if k not in in_env and k not in ("env", "seed")}
    name = folder_name(title, varied | {"seed": recipe.training.seed})
    return Job(name, recipe, setting, describe(title, of_method))


def _check_comparable(setting: Setting, compare: CompareSettings, path: Path) -> None:
    """Find a wrong import path, a baseline that cannot run or an unfair id, before the training."""
    try:
        Comparer(
            setting.scenario,
            compare.plan(setting.scenario)._replace(episodes=compare.episodes or 1),
        )
    except Exception as error:  # a user's channel model may raise anything
        raise ValueError(f"{path}: {setting.title}: {cause_of(error)}") from None
