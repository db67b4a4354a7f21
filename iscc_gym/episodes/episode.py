"""A kind of episode: its length and its processes, put together from a config."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iscc_gym.episodes.backlog import Backlog
from iscc_gym.episodes.link import Link, is_impaired
from iscc_gym.episodes.process import Process, Report, State, take_rows
from iscc_gym.episodes.tasks import Tasks
from iscc_gym.model.batch import Batch, FloatArray
from iscc_gym.model.users import Users
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.deployment import Deployment
from iscc_gym.scenario.quantity import draw


class Scene(NamedTuple):
    """B episodes between two steps."""

    problems: Batch
    distance_m: FloatArray | None  # [B, TUEs]; unknown for a problem that the user gave
    states: dict[str, State]  # by the name of their process

    def rows(self, rows: slice) -> "Scene":
        return Scene(
            self.problems.rows(rows),
            None if self.distance_m is None else self.distance_m[rows],
            {name: take_rows(state, rows) for name, state in self.states.items()},
        )


@dataclass(slots=True)
class SceneRows:
    """Some episodes of a scene. Cutting them out costs as much as a small step, so it waits."""

    whole: Scene
    first: int
    count: int

    @property
    def problems(self) -> Batch:
        return self.whole.problems.rows(slice(self.first, self.first + self.count))

    def cut(self) -> Scene:
        if self.count == len(self.whole.problems.eta):
            return self.whole
        return self.whole.rows(slice(self.first, self.first + self.count))


class Episode:
    """Ask this, not the config, what kind of episode an env has. Building it is cheap."""

    def __init__(self, config: Config) -> None:
        self._eta = config.eta
        self.tasks = (Backlog if config.traffic.backlog else Tasks)(config)
        # They draw in this order, which is part of what a seed means: append new ones.
        self.processes: list[Process] = [self.tasks]
        if config.orbit.constellation is not None:
            from iscc_gym.episodes.orbit import Orbit  # the sky is slow to import

            self.processes.append(Orbit(config))
        elif is_impaired(config):
            self.processes.append(Link(config))
        self.horizon = config.horizon
        self.is_sequential = config.horizon > 1
        self.carries_work = any(process.carries_work for process in self.processes)
        self.reports = any(type(p).report is not Process.report for p in self.processes)
        self.draws_ahead = all(process.draws_ahead for process in self.processes)
        self.extra_bytes = sum(process.extra_bytes for process in self.processes)

    def start(self, rng: np.random.Generator, deployment: Deployment) -> Scene:
        problems = deployment.problems
        states = {process.name: process.start(rng, deployment) for process in self.processes}
        problems.eta[:] = draw(self._eta, rng, len(problems.eta), 1)[:, 0]
        return Scene(problems, deployment.distance_m, states)

    def start_given(self, rng: np.random.Generator, problems: Batch) -> Scene:
        return Scene(problems, None, {p.name: p.start_given(rng, problems) for p in self.processes})

    def report(self, scene: Scene, users: Users) -> Report:
        report: Report = {}
        for process in self.processes:
            report |= process.report(scene.states[process.name], users)
        return report

    def advance(self, rng: np.random.Generator, scene: Scene, report: Report) -> Scene:
        problems, states = scene.problems, {}
        for process in self.processes:
            state = scene.states[process.name]
            problems, states[process.name] = process.advance(rng, problems, state, report)
        return Scene(problems, scene.distance_m, states)
