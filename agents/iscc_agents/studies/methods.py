"""Every built-in method by name, for `solve`, `compare` and `sweep`. A new one is an entry here."""

from functools import partial
from typing import Any

from iscc_agents import solvers
from iscc_agents.solvers import Solution
from iscc_agents.solvers.evolution import differential_evolution
from iscc_agents.studies.comparison import baselines, black_box
from iscc_agents.studies.comparison.baselines import Search, Solver
from iscc_agents.studies.comparison.hindsight import Hindsight
from iscc_agents.studies.comparison.method import Method, Options, Shown
from iscc_gym import Problem, Scenario, to_action, to_allocation


def _pso(problem: Problem, seed: int, options: Options, **more: Any) -> Solution:
    return solvers.pso(
        problem, seed, **options.swarm, **options.grid, reward=options.reward, **more
    )


def _rounded(problem: Problem, seed: int, options: Options) -> Solution:
    if options.subframes is None:
        raise ValueError("rounded needs a grid; set the config key 'subframes'")
    counts = to_action(solvers.optimal(problem, certify=False).allocation, options.subframes)
    return Solution._scored(problem, to_allocation(counts, options.subframes))


def _in_one_step(scenario: Scenario) -> Shown:
    return Shown.ON_REQUEST if scenario.episode.is_sequential else Shown.BY_DEFAULT


OPTIMUM = baselines.Optimum(
    kind="optimal",
    title="Optimum",
    per_step_title="Per-step optimum",
    papers_title="Paper's optimum",
    note="The allocation with the highest utility for each problem. Its time includes computing "
    "the bound that proves it.",
    style=6,
    shown=lambda _: Shown.ALWAYS,
    plots=("allocations", "episode"),
    solve=lambda p, _, o: solvers.optimal(p, **o.grid),
)
PSO = Search(
    kind="pso",
    title="PSO",
    per_step_title="Per-step PSO",
    note="Particle swarm optimisation, with {o.particles} particles and {o.iterations} iterations.",
    style=1,
    shown=lambda _: Shown.ALWAYS,
    plots=("allocations",),
    solve=_pso,
    search=black_box.swarm,
)
_ALL: list[Method] = [
    OPTIMUM,
    Solver(
        kind="optimal-quick",
        title="Optimum, no proof",
        papers_title="Paper's optimum, no proof",
        note="The same search as for the optimum, without computing the bound.",
        style=16,
        shown=_in_one_step,
        solve=lambda p, _, o: solvers.optimal(p, certify=False, **o.grid),
    ),
    Solver(
        kind="rounded",
        title="Rounded optimum",
        papers_title="Paper's optimum, rounded",
        note="The continuous optimum, rounded to whole subframes.",
        style=8,
        shown=lambda scenario: Shown.ALWAYS if scenario.config.subframes else Shown.ON_REQUEST,
        solve=_rounded,
    ),
    PSO,
    Search(
        kind="pso-literal",
        title="PSO, literal",
        note="PSO as the paper prints it: a particle that is put back on a bound keeps its "
        "velocity.",
        style=13,
        shown=_in_one_step,
        solve=lambda p, seed, o: _pso(p, seed, o, boundary_velocity=1.0),
        search=partial(black_box.swarm, boundary_velocity=1.0),
    ),
    Search(
        kind="de",
        title="Differential evolution",
        note="SciPy's differential evolution, with PSO's budget of {o.evaluations:,} evaluations.",
        style=4,
        plots=("pso-budget",),
        solve=lambda p, seed, o: differential_evolution(
            p, seed, o.evaluations, o.subframes, reward=o.reward
        ),
        search=black_box.evolution,
    ),
    baselines.Exhaustive(
        kind="exhaustive",
        title="Exhaustive",
        papers_title="Exhaustive (paper's utility)",
        note="Exhaustive search on a grid of step {o.grid_step:.3g}.",
        style=17,
        solve=lambda p, _, o: solvers.exhaustive(p, o.grid_step, reward=o.reward),
    ),
    Solver(
        kind="greedy-otps",
        title="Greedy-OTPS",
        papers_title="Greedy-OTPS (paper's utility)",
        note="The paper's greedy allocation, with the optimal split of each task.",
        style=15,
        shown=_in_one_step,
        solve=lambda p, _, o: solvers.greedy(p, **o.grid),
    ),
    baselines.EqualPartition(
        kind="greedy-equal",
        title="Greedy-Equal",
        note="The paper's greedy allocation, with each task split into equal parts.",
        style=18,
        solve=lambda p, _, o: solvers.greedy(p, "equal", **o.grid),
    ),
    baselines.BestFixed(
        kind="fixed",
        title="Best fixed",
        style=7,
        shown=lambda _: Shown.ALWAYS,
        plots=("pso-budget",),
    ),
    baselines.TunedEta(
        kind="tuned-eta",
        title="Tuned-eta optimum",
        papers_title="Paper's optimum, tuned eta",
        style=14,
        shown=lambda scenario: Shown.ALWAYS if scenario.episode.carries_work else Shown.ON_REQUEST,
        plots=("episode",),
    ),
    baselines.Lyapunov(
        kind="lyapunov",
        title="Lyapunov",
        papers_title="Lyapunov (paper's utility)",
        style=5,
        shown=lambda s: Shown.BY_DEFAULT if baselines.has_backlog(s) else Shown.ON_REQUEST,
    ),
    Hindsight(
        kind="hindsight",
        title="Hindsight",
        note="The best plan that we found with the whole episode known in advance, starting from "
        "the best other method in each episode. It is not a bound: a better plan may exist. Its "
        "time is that of planning an episode, divided by the steps.",
        style=19,
        plots=("episode",),
    ),
    baselines.Chance(
        kind="random",
        title="Random",
        note="Actions drawn uniformly from the action space.",
        style=9,
        shown=lambda _: Shown.BY_DEFAULT,
    ),
]
METHODS = {method.kind: method for method in _ALL}
