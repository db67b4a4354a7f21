"""Tasks whose unfinished part is added to the user's next arrival."""

import numpy as np

from iscc_gym.episodes.process import Info, Outcome
from iscc_gym.episodes.tasks import Load, Tasks
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import Batch
from iscc_gym.model.step import Step
from iscc_gym.model.users import Users


class Backlog(Tasks):
    carries_work = True

    def shaped(self, state: Load, step: Step) -> Step:
        step_s = self._config.traffic.step_s  # no process before this one shapes the step
        return Step(step.problems, step.radio, step_s, capacitance=step.capacitance)

    def report(self, state: Load, users: Users) -> Info:
        left = eq.unfinished_bits(users.bits, users.delay_s, self._config.traffic.step_s)
        done = users.bits - left
        return {"arrived_bits": state.new_bits, "processed_bits": done, "backlog_bits": left}

    def advance(
        self, rng: np.random.Generator, problems: Batch, state: Load, outcome: Outcome
    ) -> tuple[Batch, Load]:
        load = self._next_load(rng, state)
        return problems.with_bits(outcome.info["backlog_bits"] + load.new_bits), load
