"""Tasks whose unfinished part is added to the user's next arrival."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_gym.episodes.process import Report
from iscc_gym.episodes.tasks import Tasks
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import Batch, FloatArray
from iscc_gym.model.users import Users
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.deployment import Deployment
from iscc_gym.scenario.traffic import Load


class Arrivals(NamedTuple):
    load: Load
    bits: FloatArray  # [B, users]: the part of each task that is new in this step

    @property
    def busy(self) -> NDArray[np.bool_]:
        return self.load.busy


class Backlog(Tasks):
    carries_work = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._step_s = config.traffic.step_s

    def start(self, rng: np.random.Generator, deployment: Deployment) -> Arrivals:
        load = super().start(rng, deployment)
        return Arrivals(load, deployment.problems.bits)

    def start_given(self, rng: np.random.Generator, problems: Batch) -> Arrivals:
        load = super().start_given(rng, problems)
        return Arrivals(load, problems.bits)

    def report(self, state: Arrivals, users: Users) -> Report:
        bits = users.bits
        left = eq.unfinished_bits(bits, users.delay_s, self._step_s)
        return {"arrived_bits": state.bits, "processed_bits": bits - left, "backlog_bits": left}

    def advance(
        self, rng: np.random.Generator, problems: Batch, state: Arrivals, report: Report
    ) -> tuple[Batch, Arrivals]:
        load = self.traffic.next_load(rng, state.load)
        new_bits = np.hstack(self.traffic.arrivals_bits(rng, load))
        return problems.with_bits(report["backlog_bits"] + new_bits), Arrivals(load, new_bits)
