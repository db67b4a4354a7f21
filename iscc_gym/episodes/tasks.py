"""Independent tasks: each step brings new ones, and forgets those before."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iscc_gym.episodes.process import Process, Report, Scale, State
from iscc_gym.model.batch import BITS, Batch
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.deployment import Deployment
from iscc_gym.scenario.traffic import TrafficSampler


class Tasks(Process):
    """Its state is the traffic's `Load`."""

    name = "tasks"

    def __init__(self, config: Config) -> None:
        self.traffic = TrafficSampler(config)
        if config.traffic.bursty:
            self.cell_entries = self.global_entries = {"busy": Scale(0.5, 0.5, linear=True)}

    def start(self, rng: np.random.Generator, deployment: Deployment) -> State:
        problems = deployment.problems
        load = self.traffic.first_load(rng, len(problems.eta))
        problems.tues[:, BITS], problems.sues[:, BITS] = self.traffic.arrivals_bits(rng, load)
        return load

    def start_given(self, rng: np.random.Generator, problems: Batch) -> State:
        return self.traffic.first_load(rng, len(problems.eta))

    def advance(
        self, rng: np.random.Generator, problems: Batch, state: State, report: Report
    ) -> tuple[Batch, State]:
        load = self.traffic.next_load(rng, state)
        return problems.with_bits(np.hstack(self.traffic.arrivals_bits(rng, load))), load

    def cell_values(self, state: State) -> Mapping[str, Any]:
        return {"busy": state.busy[:, :-1]}

    def global_values(self, state: State) -> Any:
        return state.busy[:, -1:]
