"""The paper's four experiments: convergence, frontier, task size and orbit altitude."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from iscc_agents import solvers
from iscc_agents.solvers import Solution
from iscc_agents.studies.paper.measurements import Curve, Measurements
from iscc_agents.studies.paper.methods import JSATPS, METHODS, OPTIMUM, Methods, Target
from iscc_gym import Problem, evaluate

SIZES = {
    f"{cells} cells, {sues} SUEs": (cells, sues)
    for cells, sues in [(5, 10), (10, 30), (20, 60), (40, 120)]
}
SMALLEST = next(iter(SIZES))
EXHAUSTIVE = "Exhaustive"
MI_SHARES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 0.99, 1.0)
TASK_KBITS = (100, 200, 300, 400, 450, 500, 550, 600, 700)
ALTITUDES_KM = (1000, 2000, 4000, 6000, 8000, 10_000, 15_000, 20_000, 28_000, 36_000)
PAPER_TASK_KBITS, PAPER_ALTITUDE_KM = 500, 8000

FRONTIER = "frontier"
TASK_AT_20_S, TASK_AT_120_MBIT = "task size at 20 s", "task size at 1.2e8 bits"
ORBIT_AT_20_S, ORBIT_AT_60_MBIT = "altitude at 20 s", "altitude at 6e7 bits"
MI, DELAY, SHARE_OF_OPTIMUM = "radar_mi_bits", "delay_s", "share_of_optimum"
LOSS_TO_EXHAUSTIVE = "loss_to_exhaustive"
TAU_N, TAU_B, TAU_S = "mean_tau_n", "tau_b", "tau_s"
THETA_N, THETA_S = "mean_sensing_share_n", "sensing_share_s"

_EXHAUSTIVE_EVERY = 20  # one search visits 9.4e8 allocations, so only every 20th draw gets one
_WORST = {MI: -math.inf, THETA_N: -math.inf, THETA_S: -math.inf}  # the rest are worst when high


class Experiments:
    """A seed gives the same users at every point of a sweep, so that curves vary smoothly."""

    def __init__(self) -> None:
        self.measurements = Measurements()
        self._draws = 0
        self._paper = _env()
        self._by_size = {name: _env(cells=n, sues=k) for name, (n, k) in SIZES.items()}
        self._by_task = {
            kbits: _env(traffic={"size_factor": kbits / PAPER_TASK_KBITS}) for kbits in TASK_KBITS
        }
        self._by_orbit = {km: _env(satellite={"altitude_km": km}) for km in ALTITUDES_KM}

    def add_draw(self, seed: int) -> None:
        self._convergence(seed)
        self._frontier(seed)
        for kbits, env in self._by_task.items():
            methods = Methods(_problem(env, seed), seed)
            for method in METHODS:
                self._add(TASK_AT_20_S, methods, method, kbits, Target(delay_s=20.0))
                self._add(TASK_AT_120_MBIT, methods, method, kbits, Target(radar_mi_bits=1.2e8))
        for km, env in self._by_orbit.items():
            methods = Methods(_problem(env, seed), seed)
            for method in (JSATPS, OPTIMUM):
                self._add(ORBIT_AT_20_S, methods, method, km, Target(delay_s=20.0))
                self._add(ORBIT_AT_60_MBIT, methods, method, km, Target(radar_mi_bits=6e7))
        self._draws += 1

    def _convergence(self, seed: int) -> None:
        for size, env in self._by_size.items():
            problem = _problem(env, seed)
            best, history = solvers.optimal(problem).utility, solvers.pso(problem, seed).history
            curve = Curve(size, JSATPS, SHARE_OF_OPTIMUM)
            for iteration, utility in enumerate(history):
                self.measurements.add(curve, iteration, utility / best)
            if size == SMALLEST and self._draws % _EXHAUSTIVE_EVERY == 0:
                on_grid = solvers.exhaustive(problem, step=0.05).utility
                self.measurements.add(Curve(size, EXHAUSTIVE, SHARE_OF_OPTIMUM), 0, on_grid / best)
                self.measurements.add(
                    Curve(size, JSATPS, LOSS_TO_EXHAUSTIVE), 0, 1 - history[-1] / on_grid
                )

    def _frontier(self, seed: int) -> None:
        problem = _problem(self._paper, seed)
        methods = Methods(problem, seed)
        most_bits = evaluate(problem, np.zeros(problem.num_cells + 2)).radar_mi_bits
        # A swarm seldom lands on all sensing, so its frontier ends at the most that it found.
        swarm_most_bits = methods.swarm_at(1.0).radar_mi_bits
        for method in METHODS:
            for share in MI_SHARES:
                floor_bits = (
                    swarm_most_bits if (method, share) == (JSATPS, 1) else share * most_bits
                )
                self._add(FRONTIER, methods, method, share, Target(radar_mi_bits=floor_bits))

    def _add(
        self, experiment: str, methods: Methods, method: str, x: float, target: Target
    ) -> None:
        quantities = _quantities(methods.meet(method, target))
        wanted = quantities if experiment in (ORBIT_AT_20_S, ORBIT_AT_60_MBIT) else (MI, DELAY)
        for name in wanted:
            self.measurements.add(Curve(experiment, method, name), x, quantities[name])


def _quantities(solution: Solution | None) -> dict[str, float]:
    names = (MI, DELAY, TAU_N, TAU_B, TAU_S, THETA_N, THETA_S)
    if solution is None:
        return {name: _WORST.get(name, math.inf) for name in names}
    tau_n, (tau_b, tau_s) = solution.allocation[:-2].mean(), solution.allocation[-2:]
    shares = tau_n, tau_b, tau_s, 1 - tau_n, max(1 - tau_b - tau_s, 0.0)
    return dict(zip(names, (solution.radar_mi_bits, solution.delay_s, *shares), strict=True))


def _env(**config: Any) -> Any:
    return gym.make("ISCC-Paper-v0", config=config).unwrapped


def _problem(env: Any, seed: int) -> Problem:
    env.reset(seed=seed)
    return env.problem
