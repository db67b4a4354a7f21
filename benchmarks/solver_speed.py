"""Speed of the solvers: PSO against pyswarms, and the others in runs of PSO."""

import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy_model import NumpyModel
from speed import MIXED, PAPER, fair, problems
from timing import Result, duration, median_times_s, speed_up

import iscc_gym
from iscc_agents import solvers

_CASES = 100  # a search takes several times as long on some problems as on others
_BOUNDARY_RULES = ("periodic", "nearest", "reflective", "shrink", "intermediate")  # default first


def _pyswarms(problem: iscc_gym.Problem, objective: Callable[..., Any], boundary: str) -> float:
    """The most that it finds of a method of `NumpyModel`."""
    from pyswarms.single import GlobalBestPSO

    model = NumpyModel(problem)

    def cost(shares: np.ndarray) -> np.ndarray:
        shares = shares.copy()
        shares[:, -2:] /= np.maximum(shares[:, -2:].sum(axis=1, keepdims=True), 1)
        return -objective(model, shares)

    options, bounds = {"w": 0.7298, "c1": 1.496, "c2": 1.496}, (np.zeros(12), np.ones(12))
    optimizer = GlobalBestPSO(50, 12, options, bounds, bh_strategy=boundary)
    return -optimizer.optimize(cost, 101, verbose=False)[0]  # 101 scorings, as ours


def _beside_pyswarms(
    cases: list[iscc_gym.Problem], objective: Callable[..., Any], **options: Any
) -> tuple[list[float], np.ndarray, dict[str, np.ndarray]]:
    """Our time and theirs, what we find on each case, and what they do under each boundary rule."""
    # pyswarms writes a log file wherever it is imported or used.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.random.seed(0)  # noqa: NPY002 (pyswarms draws from the global generator)
        theirs = {
            rule: np.array([_pyswarms(problem, objective, rule) for problem in cases])
            for rule in _BOUNDARY_RULES
        }
        times_s = median_times_s(
            lambda: solvers.pso(cases[0], **options),
            lambda: _pyswarms(cases[0], objective, "nearest"),
        )
    own = [solvers.pso(problem, i, **options).history[-1] for i, problem in enumerate(cases)]
    return times_s, np.array(own), theirs


def _no_worse(what: str, own: float, theirs: dict[str, float]) -> Result:
    rule = max(theirs, key=theirs.__getitem__)
    measured = (
        f"{own:.5f} against {theirs[_BOUNDARY_RULES[0]]:.5f} (its default) "
        f"and {theirs[rule]:.5f} (its best boundary rule, {rule})"
    )
    return Result(what, measured, "no worse", bool(own >= theirs[rule]))


def swarm() -> Iterator[Result]:
    cases = problems(_CASES)
    best = np.array([solvers.optimal(problem).utility for problem in cases])
    times_s, own, theirs = _beside_pyswarms(cases, NumpyModel.utility)
    yield speed_up("pso, 50 x 100, against pyswarms", *times_s, 5)
    shares = {rule: np.mean(found / best) for rule, found in theirs.items()}
    yield _no_worse("their fractions of the optimum", np.mean(own / best), shares)


def own_reward_search() -> Iterator[Result]:
    cases = problems(_CASES)
    shares = iscc_gym.to_allocation(np.random.default_rng(0).uniform(-1, 1, (50, 12)))
    expected = fair(iscc_gym.per_user(cases[0], shares))
    np.testing.assert_allclose(NumpyModel(cases[0]).fair(shares), expected)
    times_s, own, theirs = _beside_pyswarms(cases, NumpyModel.fair, reward=fair)
    yield speed_up("pso on the reward `fair`, against pyswarms", *times_s, 2.5)
    yield _no_worse("their mean rewards", own.mean(), {k: v.mean() for k, v in theirs.items()})

    (small,) = problems(1, "ISCC-Small-v0")
    started_s = time.perf_counter()
    solvers.exhaustive(small, 0.1, reward=fair)
    time_s = time.perf_counter() - started_s
    tracemalloc.start()  # in a run of its own, which it slows
    solvers.exhaustive(small, 0.1, reward=fair)
    peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    what = "exhaustive on `fair`, 10.6 million allocations of Small"
    yield Result(what, f"{peak_mib:.1f} MiB ({duration(time_s)})", "under 32 MiB", peak_mib < 32)


def _in_pso_runs(what: str, env_id: str, at_most: float, **options: Any) -> Result:
    cases = problems(_CASES, env_id)
    pso_s, own_s = median_times_s(
        lambda: [solvers.pso(problem) for problem in cases],
        lambda: [solvers.optimal(problem, **options) for problem in cases],
    )
    measured = f"{own_s / pso_s:.2g} PSO runs ({duration(own_s / len(cases))})"
    return Result(what, measured, f"at most {at_most:g}", own_s / pso_s <= at_most)


def optimum() -> Iterator[Result]:
    yield _in_pso_runs("optimal, no proof", PAPER, 2, certify=False)
    yield _in_pso_runs("optimal, no proof, on Mixed", MIXED, 0.7, certify=False)
    yield _in_pso_runs("optimal, with the proof", PAPER, 100)
    (small,) = problems(1, "ISCC-Small-v0")
    (time_s,) = median_times_s(lambda: solvers.exhaustive(small, step=0.05))
    yield Result("exhaustive on Small, step 0.05", duration(time_s), "under 60 s", time_s < 60)


def whole_subframes() -> Iterator[Result]:
    what = "optimal in 10 subframes, with the proof"
    yield _in_pso_runs(what, PAPER, 10, subframes=10)
    yield _in_pso_runs(f"{what}, on Mixed", MIXED, 10, subframes=10)
    for name, env_id in (("Paper", PAPER), ("Mixed", MIXED)):
        cases = problems(10, env_id, cells=100, sues=300)
        (time_s,) = median_times_s(lambda c=cases: [solvers.optimal(p, subframes=10) for p in c])
        yield Result(f"{what}, on {name} with 100 cells", duration(time_s / len(cases)))
