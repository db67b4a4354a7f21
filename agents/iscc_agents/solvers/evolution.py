"""SciPy's differential evolution, as a second general-purpose baseline beside the swarm."""

from collections.abc import Callable

import numpy as np
import scipy.optimize

from iscc_agents.solvers.solution import Solution
from iscc_gym import Problem, evaluate, to_allocation
from iscc_gym.inputs.values import as_whole, checked
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.problem import batch_of
from iscc_gym.model.rewards import Reward, RewardSource
from iscc_gym.model.subframes import MAX_SUBFRAMES, nearest_counts

# The best of the settings tried on ISCC-Mixed-v0, on seeds from 10^6 up. The rest are SciPy's.
_POPULATION, _RECOMBINATION = 36, 0.5
_LEAST_POPULATION = 5  # SciPy refuses fewer


def differential_evolution(
    problem: Problem,
    seed: int,
    evaluations: int = 5050,
    subframes: int | None = None,
    *,
    reward: RewardSource | None = None,
) -> Solution:
    """The best of at most `evaluations` allocations, by default as many as `pso` scores.

    Args:
        problem: the network with its tasks.
        seed: the same one gives the same result.
        evaluations: the most allocations to score.
        subframes: round every candidate to this many whole subframes before it is scored.
        reward: a function of `iscc_gym.Users` to maximise in the place of the utility, or its path
            as `"module:name"` or `"file.py:name"`. It is called once for each generation.

    Returns:
        The best allocation found, with `.reward` if one was given.

    Raises:
        ValueError: for an argument out of range, or a reward that fails or is not finite.
    """
    batch, own = batch_of(problem), Reward.own(reward)
    rng = np.random.default_rng(checked("seed", as_whole, seed, 0, 2**64))
    reach = 1.0
    if subframes is not None:
        subframes = checked("subframes", as_whole, subframes, 1, MAX_SUBFRAMES)
        reach += 1 / subframes  # so that none and all are as easy to hit as any other count

    def allocations(actions: FloatArray) -> FloatArray:
        shares = to_allocation(actions)
        return shares if subframes is None else nearest_counts(shares, subframes) / subframes

    def losses(actions: FloatArray) -> FloatArray:
        shares = allocations(actions)
        return -(own.score(batch, shares)["reward"] if own else evaluate(problem, shares).utility)

    best = evolve(losses, (-reach, reach), problem.num_cells + 2, evaluations, rng, not own)
    return Solution._scored(problem, allocations(best), own)


def evolve(
    losses: Callable[[FloatArray], FloatArray],
    bounds: tuple[float, float],
    size: int,
    evaluations: int,
    rng: np.random.Generator,
    stops_when_level: bool = False,  # a reward with steps can be level long before its top
) -> FloatArray:
    """The point [size] with the least loss found. `losses` takes a whole population at once."""
    evaluations = checked("evaluations", as_whole, evaluations, _LEAST_POPULATION, 10**9)
    population = min(_POPULATION, evaluations)
    try:
        return scipy.optimize.differential_evolution(
            lambda points: losses(points.T),
            [bounds] * size,
            init=rng.uniform(*bounds, (population, size)),
            maxiter=evaluations // population - 1,
            recombination=_RECOMBINATION,
            tol=0,
            atol=0 if stops_when_level else -1,
            rng=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        ).x
    except RuntimeError as error:  # SciPy puts a message of its own over the reward's
        if isinstance(fault := error.__cause__, ValueError):
            raise fault from fault.__cause__
        raise
