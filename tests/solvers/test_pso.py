import subprocess
import sys

import numpy as np
import pytest

from iscc_agents import solvers
from iscc_agents.solvers.swarm import constrained_pso
from iscc_gym import Problem, evaluate
from tests.solvers.problems import EXAMPLE, awkward, drawn


def test_history_climbs_to_the_result():
    problem = next(drawn("Paper", 1))
    found = solvers.pso(problem, iterations=30)
    assert found.history.shape == (31,)
    assert (np.diff(found.history) >= 0).all()
    assert found.history[0] < found.history[-1] == found.utility
    assert found.utility == evaluate(problem, found.allocation).utility
    assert solvers.pso(problem, iterations=0).utility == found.history[0]


def test_the_seed_alone_decides():
    problem = next(drawn("Paper", 1))
    first, again, other = (solvers.pso(problem, seed).allocation for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("name", "share"), [("Small", 0.999), ("Paper", 0.999), ("Mixed", 0.997)])
def test_comes_close_to_the_optimum(name, share):
    shares = [solvers.pso(p).utility / solvers.optimal(p).upper_bound for p in drawn(name, 30)]
    assert np.mean(shares) > share


def test_each_weight_takes_effect():
    problem = next(drawn("Paper", 1))
    still = solvers.pso(problem, inertia=0, social=0)  # each particle sits on its own best
    assert still.utility == still.history[0]
    for change in ({"cognitive": 0}, {"boundary_velocity": 1}):
        assert solvers.pso(problem, **change).utility != solvers.pso(problem).utility


def test_wild_weights_stay_feasible():
    for seed in range(30):
        problem = awkward(seed, 3)
        found = solvers.pso(problem, particles=7, iterations=500, inertia=1, social=10)
        assert found.utility == found.history[-1]  # scoring refuses an infeasible allocation


def test_constraints_come_before_utility():
    problem = Problem.from_file(EXAMPLE)
    found = constrained_pso(problem.with_eta(1), 0, delay_s=1.3)
    assert found.delay_s <= 1.3
    best = solvers.max_sensing(problem, delay_s=1.3)
    assert found.radar_mi_bits == pytest.approx(best.radar_mi_bits, rel=0.01)
    assert (
        8.5e6 <= constrained_pso(problem.with_eta(0), 0, radar_mi_bits=8.5e6).radar_mi_bits < 8.6e6
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("seed", -1),
        ("seed", None),
        ("particles", 0),
        ("particles", 10**9),
        ("iterations", 2.5),
        ("inertia", float("nan")),
        ("social", -1),
        ("boundary_velocity", 2),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        solvers.pso(Problem.from_file(EXAMPLE), **{name: value})


@pytest.mark.slow
def test_solvers_load_neither_torch_nor_matplotlib():
    code = "import sys, iscc_agents.solvers; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
