"""Local searches for an objective that is slow to evaluate, such as a mean over many episodes."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import optimize

from iscc_agents.solvers.search_space import AllocationSpace, Objective, SearchSpace
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.subframes import nearest_counts

_Loss = Callable[[FloatArray], float]

_START_SHARES = (0.01, 0.03, 0.1, 0.3, 0.5)
_MOST_CHOICES = 1000  # of a discrete entry, that are tried one by one


def allocation_search(
    space: AllocationSpace, objective: Objective, has_many_peaks: bool, cells_differ: bool
) -> FloatArray:
    """All cells get one share first. Unless they differ, setting them apart would fit the noise."""
    cells = space.size - 2

    def loss(shares: FloatArray) -> float:
        return -objective(space.feasible(shares)[None]).item()

    def alike(shares: FloatArray) -> FloatArray:
        return np.concatenate([np.full(cells, shares[0]), shares[1:]])

    starts = [np.full(3, share) for share in _START_SHARES]
    if has_many_peaks:
        starts = list(map(np.array, itertools.product((1e-3, *_START_SHARES, 0.9), repeat=3)))
    start = min(starts, key=lambda shares: loss(alike(shares)))
    shares = alike(_descend(lambda shares: loss(alike(shares)), start, "Nelder-Mead"))
    moves = [alike(np.array(move)) for move in itertools.product((-1, 0, 1), repeat=3)]
    if cells_differ:
        shares = _descend(loss, shares, "Powell")
        moves += [sign * row for row in np.eye(min(cells, 50), space.size) for sign in (-1, 1)]
    if (subframes := space.subframes) is None:
        return space.feasible(shares)

    # A smooth search stalls on the grid's steps, so move by single subframes while that helps.
    best = nearest_counts(space.feasible(shares), subframes)
    least = loss(best / subframes)
    for _ in range(50):
        found, i = min((loss((best + move) / subframes), i) for i, move in enumerate(moves))
        if found >= least:
            break
        least, best = (
            found,
            nearest_counts(space.feasible((best + moves[i]) / subframes), subframes),
        )
    return best / subframes


def _descend(loss: _Loss, start: FloatArray, method: str) -> FloatArray:
    """In the logarithm of the shares."""
    options: dict[str, object] = {"maxfev": _most_line_evaluations(min(len(start), 50))}
    if method == "Nelder-Mead":
        simplex = np.log(start) - 0.5 * np.vstack([np.zeros(len(start)), np.eye(len(start))])
        options |= {"initial_simplex": simplex, "xatol": 5e-3, "fatol": 1e-7}
    result = optimize.minimize(
        lambda logs: loss(np.exp(logs.clip(-30, 5))), np.log(start), method=method, options=options
    )
    return np.exp(result.x.clip(-30, 5)) if result.fun < loss(start) else start


def powell_search(space: SearchSpace, objective: Objective) -> FloatArray:
    """Powell's method in any space, after trying every value of each discrete entry."""
    tried = list[tuple[float, FloatArray]]()

    def loss(point: FloatArray) -> float:
        tried.append((objective(point[None]).item(), point.copy()))
        return -tried[-1][0]

    start = min((np.full(space.size, u) for u in (*_START_SHARES, 0.9)), key=loss)
    for entry, count in enumerate(np.minimum(space.choices, _MOST_CHOICES)):
        is_entry = np.arange(space.size) == entry
        points = (np.where(is_entry, (i + 0.5) / count, start) for i in range(count))
        start = min(points, key=loss, default=start)
    options = {"maxfev": _most_line_evaluations(space.size), "xtol": 3e-3, "ftol": 1e-5}
    with np.errstate(all="ignore"):
        bounds = [space.bounds] * space.size
        optimize.minimize(loss, start, method="Powell", bounds=bounds, options=options)
    return max(tried, key=lambda each: each[0])[1]


def most_powell_evaluations(space: SearchSpace) -> int:
    return int(np.minimum(space.choices, _MOST_CHOICES).sum()) + _most_line_evaluations(space.size)


def _most_line_evaluations(size: int) -> int:
    return 300 + 40 * size
