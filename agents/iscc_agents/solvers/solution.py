"""What solvers return."""

from dataclasses import dataclass, field
from typing import Any, Self

from iscc_gym.model.allocation import checked_allocations
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY, score_each
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.model.rewards import Reward


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation `[tau_1 .. tau_N, tau_b, tau_s]` and its outcome."""

    allocation: FloatArray
    utility: float
    radar_mi_bits: float
    delay_s: float
    reward: float | None = field(default=None, kw_only=True)  # your own, if the solver had one

    @classmethod
    def _scored(
        cls, problem: Problem, allocation: FloatArray, reward: Reward | None = None, **more: Any
    ) -> Self:
        # The envs' kernel gives what `evaluate` does, and is the quicker one to compile.
        rows = checked_allocations(allocation)[None]
        scores = score_each(*batch_of(problem), rows, None).ravel().tolist()
        if reward is not None:
            more["reward"] = reward.score(batch_of(problem), rows)["reward"].item()
        return cls(allocation, scores[UTILITY], scores[RADAR_MI_BITS], scores[DELAY_S], **more)


@dataclass(frozen=True, eq=False)
class SwarmSolution(Solution):
    history: (
        FloatArray  # [iterations + 1]: the best utility or reward at first, then after each move
    )


@dataclass(frozen=True, eq=False)
class OptimalSolution(Solution):
    upper_bound: float | None  # no allocation has a higher utility; None without the proof
