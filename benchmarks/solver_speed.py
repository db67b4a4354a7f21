"""Speed of the solvers: PSO against pyswarms, and the others in runs of PSO."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy_model import NumpyModel
from speed import MIXED, PAPER, problems
from timing import Result, duration, median_times_s, speed_up

import iscc_gym
from iscc_agents import solvers

_CASES = 100  # a search takes several times as long on some problems as on others


def swarm() -> Iterator[Result]:
    # pyswarms writes a log file wherever it is imported or used.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        def theirs(problem: iscc_gym.Problem, boundary: str = "reflective") -> float:
            model = NumpyModel(problem)

            def cost(shares: np.ndarray) -> np.ndarray:
                shares = shares.copy()
                shares[:, -2:] /= np.maximum(shares[:, -2:].sum(axis=1, keepdims=True), 1)
                return -model.utility(shares)

            options, bounds = {"w": 0.7298, "c1": 1.496, "c2": 1.496}, (np.zeros(12), np.ones(12))
            optimizer = GlobalBestPSO(50, 12, options, bounds, bh_strategy=boundary)
            return -optimizer.optimize(cost, 101, verbose=False)[0]  # 101 scorings, as ours

        cases = problems(100)
        best = np.array([solvers.optimal(problem).utility for problem in cases])
        np.random.seed(0)  # noqa: NPY002 (pyswarms draws from the global generator)
        shares = {
            boundary: np.mean([theirs(problem, boundary) for problem in cases] / best)
            for boundary in ("periodic", "nearest", "reflective", "shrink", "intermediate")
        }
        boundary = max(shares, key=shares.__getitem__)
        own = np.mean([solvers.pso(problem, i).utility for i, problem in enumerate(cases)] / best)
        times_s = median_times_s(lambda: solvers.pso(cases[0]), lambda: theirs(cases[0], "nearest"))
    yield speed_up("pso, 50 x 100, against pyswarms", *times_s, 5)
    measured = (
        f"{own:.5f} against {shares['periodic']:.5f} (its default) "
        f"and {shares[boundary]:.5f} (its best boundary rule, {boundary})"
    )
    yield Result("their shares of the optimum", measured, "no worse", bool(own >= shares[boundary]))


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
