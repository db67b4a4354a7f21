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
    """An allocation and its outcome.

    Attributes:
        allocation: `[N + 2]`, the shares of the frame `[tau_1 .. tau_N, tau_b, tau_s]`.
        utility: the paper's U, `radar_mi_bits**eta / delay_s**(1 - eta)`.
        radar_mi_bits: the radar mutual information summed over users, in bits.
        delay_s: the delay summed over users, in seconds.
        reward: the value of your reward function, or None if the solver was given none.
    """

    allocation: FloatArray
    utility: float
    radar_mi_bits: float
    delay_s: float
    reward: float | None = field(default=None, kw_only=True)

    @classmethod
    def _scored(
        cls, problem: Problem, allocation: FloatArray, reward: Reward | None = None, **more: Any
    ) -> Self:
        # The envs' kernel gives what `evaluate` does, and is the quicker one to compile.
        rows = checked_allocations(allocation)[None]
        scores = score_each(*batch_of(problem), 0, rows, None).ravel().tolist()
        if reward is not None:
            more["reward"] = reward.score(problem, rows)["reward"].item()
        return cls(allocation, scores[UTILITY], scores[RADAR_MI_BITS], scores[DELAY_S], **more)


@dataclass(frozen=True, eq=False)
class SwarmSolution(Solution):
    """The `Solution` that `pso` returns.

    Attributes:
        history: `[iterations + 1]`, the best utility or reward at the start and after each move.
    """

    history: FloatArray


@dataclass(frozen=True, eq=False)
class OptimalSolution(Solution):
    """The `Solution` that `optimal` returns.

    Attributes:
        upper_bound: a utility that no allocation exceeds, or None with `certify=False`.
    """

    upper_bound: float | None


@dataclass(frozen=True, eq=False)
class DecidedSolution(Solution):
    decisions: dict[str, FloatArray]  # by name, for each user
