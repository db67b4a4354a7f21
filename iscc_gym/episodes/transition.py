"""How episodes start and go from step to step: the processes that a config asks for, in order."""

import numpy as np

from iscc_gym.episodes.backlog import Backlog
from iscc_gym.episodes.link import Link, is_impaired
from iscc_gym.episodes.process import Info, Process
from iscc_gym.episodes.state import EnvState
from iscc_gym.episodes.tasks import Tasks
from iscc_gym.model.batch import Batch
from iscc_gym.model.users import Users
from iscc_gym.scenario.actions import ActionLayout
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.deployment import Deployment
from iscc_gym.scenario.quantity import draw


def processes_of(config: Config) -> list[Process]:
    """They draw in this order, which is part of what a seed means: append new ones."""
    processes: list[Process] = [(Backlog if config.traffic.backlog else Tasks)(config)]
    if config.orbit.constellation is not None:
        from iscc_gym.episodes.orbit import Orbit  # the sky is slow to import

        processes.append(Orbit(config))
    elif is_impaired(config):
        processes.append(Link(config))
    return processes


class TransitionModel:
    """Ask this, not the config, what kind of episode an env has. Building it is cheap."""

    def __init__(self, config: Config) -> None:
        self._eta, self.layout = config.eta, ActionLayout(config)
        self.processes = processes = processes_of(config)
        self.horizon = config.horizon
        self.is_sequential = config.horizon > 1
        self.has_backlog = config.traffic.backlog
        self.carries_work = any(process.carries_work for process in processes)
        reports = any(type(process).report is not Process.report for process in processes)
        self.reads_outcome = reports or self.carries_work
        self.can_prefetch = all(process.can_prefetch for process in processes)
        self.extra_bytes = sum(process.extra_bytes for process in processes)

    def start(self, rng: np.random.Generator, deployment: Deployment) -> EnvState:
        problems = deployment.problems
        states = {process.name: process.start(rng, deployment) for process in self.processes}
        problems.eta[:] = draw(self._eta, rng, len(problems.eta), 1)[:, 0]
        return EnvState(problems, deployment.distance_m, states, self.layout)

    def start_given(self, rng: np.random.Generator, problems: Batch) -> EnvState:
        states = {process.name: process.start_given(rng, problems) for process in self.processes}
        return EnvState(problems, None, states, self.layout)

    def report(self, state: EnvState, users: Users) -> Info:
        info: Info = {}
        for process in self.processes:
            info |= process.report(state.processes[process.name], users)
        return info

    def advance(self, rng: np.random.Generator, state: EnvState, info: Info) -> EnvState:
        problems, states = state.problems, {}
        for process in self.processes:
            before = state.processes[process.name]
            problems, states[process.name] = process.advance(rng, problems, before, info)
        return EnvState(problems, state.distance_m, states, self.layout)
