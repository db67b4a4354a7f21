"""NUMBA_DISABLE_JIT=1, the way to step through a kernel in a debugger, changes no answer."""

import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

from iscc_agents import solvers
from iscc_agents.solvers.lyapunov import drift_plus_penalty
from iscc_gym import evaluate
from tests.solvers.problems import awkward


def answers():
    found = []
    for name in ("Mixed", "Backlog"):
        env = gym.make(f"ISCC-{name}-v0")
        env.reset(seed=0)
        found.append(env.step([-0.5] * 12)[1])
    for seed in range(16):
        problem = awkward(seed, (1, 30)[seed % 2], most_cells=3)
        best = solvers.optimal(problem)
        solutions = [
            best,
            solvers.optimal(problem, certify=False),
            solvers.pso(problem, particles=5, iterations=2),
            solvers.optimal(problem, subframes=4),
            solvers.pso(problem, particles=5, iterations=2, subframes=4),
            solvers.greedy(problem),
            solvers.greedy(problem, "equal"),
            solvers.exhaustive(problem, 0.5),
        ]
        found += [solution.utility for solution in solutions]
        found.append(solvers.max_sensing(problem, delay_s=1.01 * best.delay_s).radar_mi_bits)
        found.append(solvers.pareto_frontier(problem, 3)[0].delay_s)
        found.append(evaluate(problem, drift_plus_penalty(problem, 1.0, 0.25, 3)).utility)
    return found


@pytest.mark.slow
def test_every_solver_and_env_answers_as_compiled_code_does():
    script = f"import json, {__name__} as test; print(json.dumps(test.answers()))"
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert json.loads(printed) == pytest.approx(answers(), rel=1e-4, abs=0)
