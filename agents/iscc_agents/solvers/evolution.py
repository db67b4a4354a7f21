"""SciPy's differential evolution, as a second general-purpose baseline beside the swarm."""

import numpy as np
import scipy.optimize

from iscc_agents.solvers.solution import Solution
from iscc_gym import Problem, evaluate, to_allocation
from iscc_gym.inputs.values import as_whole, checked
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.problem import batch_of
from iscc_gym.model.subframes import MAX_SUBFRAMES, nearest_counts

# The best of the settings tried on ISCC-Mixed-v0, on seeds from 10^6 up. The rest are SciPy's.
_POPULATION, _RECOMBINATION = 36, 0.5
_LEAST_POPULATION = 5  # SciPy refuses fewer


def differential_evolution(
    problem: Problem, seed: int, evaluations: int = 5050, subframes: int | None = None
) -> Solution:
    """The best of at most `evaluations` allocations, by default as many as `pso` scores.

    With `subframes`, every candidate is rounded to whole subframes before it is scored.
    """
    batch_of(problem)
    rng = np.random.default_rng(checked("seed", as_whole, seed, 0, 2**64))
    evaluations = checked("evaluations", as_whole, evaluations, _LEAST_POPULATION, 10**9)
    reach = 1.0
    if subframes is not None:
        subframes = checked("subframes", as_whole, subframes, 1, MAX_SUBFRAMES)
        reach += 1 / subframes  # so that none and all are as easy to hit as any other count

    def allocations(actions: FloatArray) -> FloatArray:
        shares = to_allocation(actions)
        return shares if subframes is None else nearest_counts(shares, subframes) / subframes

    population, width = min(_POPULATION, evaluations), problem.num_cells + 2
    found = scipy.optimize.differential_evolution(
        lambda actions: -evaluate(problem, allocations(actions.T)).utility,
        [(-reach, reach)] * width,
        init=rng.uniform(-reach, reach, (population, width)),
        maxiter=evaluations // population - 1,
        recombination=_RECOMBINATION,
        tol=0,
        rng=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return Solution._scored(problem, allocations(found.x))
