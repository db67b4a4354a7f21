"""What every search takes: a search space, and an objective to maximise over it."""

from collections.abc import Callable, Sequence

import numpy as np

from iscc_gym.model.allocation import fit_satellite_frame
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.problem import Problem, step_of
from iscc_gym.model.rewards import Reward
from iscc_gym.model.scoring import evaluate
from iscc_gym.model.subframes import nearest_counts
from iscc_gym.model.users import Users
from iscc_gym.scenario.actions import ActionLayout, continuous_actions, to_allocation

Objective = Callable[[FloatArray], FloatArray]
"""From points [M, size] of a search space to their rewards [M]."""

_VALUES_AT_ONCE = 2**14  # of each array that a reward is given, so that it stays in cache


def objective_of(problem: Problem, reward: Reward | None) -> Objective:
    """Over allocations: a user's reward, or else the paper's utility."""
    if reward is None:
        return lambda allocations: evaluate(problem, allocations).utility
    return lambda allocations: reward.score(problem, allocations)["reward"]


class SearchSpace:
    """The box [0, 1]^size. A discrete entry's interval has an equal part for each of its values."""

    bounds = 0.0, 1.0  # of the coordinates that `point_at` takes
    draws_to_round = 0  # random numbers that `rounded` needs for each point

    def __init__(self, choices: Sequence[int]) -> None:
        self.choices = choices  # for each entry, the number of its values; 0 if it is continuous
        self.size = len(choices)

    def point_at(self, coordinates: FloatArray) -> FloatArray:
        """For a search that only knows `bounds`, from coordinates [..., size] within them."""
        return coordinates

    # A swarm keeps its positions in columns, [size, M].

    def scatter(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Uniform over the space."""
        return rng.random((count, self.size)).T.copy()

    def confine(self, positions: FloatArray) -> None:
        """Bring positions within the box back into the space, in place."""

    def rounded(self, positions: FloatArray, draws: FloatArray) -> FloatArray:
        """The points at which to score `positions`."""
        return positions


class AllocationSpace(SearchSpace):
    """The feasible allocations, perhaps in whole subframes."""

    def __init__(self, num_shares: int, subframes: int | None) -> None:
        super().__init__([0] * num_shares)
        self.subframes, self.draws_to_round = subframes, 2 if subframes else 0
        # With subframes, none and all must be as easy to hit as any other count.
        reach = 1 + 1 / subframes if subframes else 1.0
        self.bounds = -reach, reach

    def point_at(self, coordinates: FloatArray) -> FloatArray:
        shares = to_allocation(coordinates)
        return nearest_counts(shares, self.subframes) / self.subframes if self.subframes else shares

    def feasible(self, shares: FloatArray) -> FloatArray:
        """Any shares, cut to the frames."""
        return to_allocation(continuous_actions(shares))

    def scatter(self, rng: np.random.Generator, count: int) -> FloatArray:
        shares = super().scatter(rng, count)
        satellite = shares[-2:]  # folding the square leaves a triangle
        np.subtract(1.0, satellite, out=satellite, where=satellite.sum(axis=0) > 1.0)
        return shares

    def confine(self, positions: FloatArray) -> None:
        fit_satellite_frames(positions)

    def rounded(self, positions: FloatArray, draws: FloatArray) -> FloatArray:
        return in_subframes(positions, self.subframes, draws) if self.subframes else positions


class ActionSpace(SearchSpace):
    """An env's whole action: the shares, and then the decisions."""

    def __init__(self, layout: ActionLayout) -> None:
        super().__init__(layout.choices.tolist())
        entries, shares = np.arange(layout.size), layout.num_shares
        self.is_share = entries < shares
        self.blocks = [entries[:shares], *(entries[b.entries] for b in layout.blocks.values())]
        # Entries of one kind: the cells, each satellite share, and a decision of TUEs or of SUEs.
        kinds = [
            entries[: shares - 2],
            entries[shares - 2 : shares - 1],
            entries[shares - 1 : shares],
        ]
        kinds += [part for block in self.blocks[1:] for part in np.split(block, [layout.num_tues])]
        self.kinds = [kind for kind in kinds if kind.size]


def action_objective(
    problem: Problem, layout: ActionLayout, reward: Callable[[Users], FloatArray]
) -> Objective:
    """Over an `ActionSpace`. It is what an env with that problem and reward would give."""
    step = step_of(problem)
    block = max(_VALUES_AT_ONCE // step.problems.num_users, 1)

    def objective(points: FloatArray) -> FloatArray:
        actions = layout.action_at(np.ascontiguousarray(points))
        parts = (actions[first : first + block] for first in range(0, len(actions), block))
        return np.concatenate([reward(step.outcome(*layout.decode(part))) for part in parts])

    return objective


@compiled
def fit_satellite_frames(position: FloatArray) -> None:
    for m in range(position.shape[1]):
        position[-2, m], position[-1, m] = fit_satellite_frame(position[-2, m], position[-1, m])


@compiled
def in_subframes(position: FloatArray, subframes: int, noise: FloatArray) -> FloatArray:
    """Round to whole subframes. One share is nudged first, so that a settled swarm looks around."""
    width, particles = position.shape
    shares, counts, draws = np.empty((width, particles)), np.empty(width), noise.ravel()
    for m in range(particles):
        link, nudge = int(draws[2 * m] * width), 2.0 * draws[2 * m + 1] - 1.0
        for n in range(width):
            wanted = position[n, m] * subframes + nudge * (n == link)
            counts[n] = np.rint(min(max(0.0, wanted), subframes))
        while counts[-2] + counts[-1] > subframes:  # the one that gained more gives back
            gained = counts[-2] - counts[-1] - (position[-2, m] - position[-1, m]) * subframes
            counts[-2 if gained > 0.0 else -1] -= 1.0
        for n in range(width):
            shares[n, m] = counts[n] / subframes
    return shares
