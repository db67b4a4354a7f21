"""Every built-in method by name, for `solve`, `compare` and `sweep`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from iscc_agents import solvers
from iscc_agents.solvers import Solution
from iscc_agents.solvers.evolution import differential_evolution
from iscc_gym import Problem, to_action, to_allocation


class Options(NamedTuple):
    subframes: int | None = None
    particles: int = 50
    iterations: int = 100
    step: float = 0.05  # of exhaustive search, without subframes

    @property
    def evaluations(self) -> int:
        return self.particles * (self.iterations + 1)

    @property
    def grid(self) -> dict[str, Any]:
        return {} if self.subframes is None else {"subframes": self.subframes}

    @property
    def grid_step(self) -> float:
        return self.step if self.subframes is None else 1 / self.subframes


@dataclass(frozen=True)
class BuiltIn:
    title: str
    note: str = ""  # `{o}` stands for the options
    # From a problem, a seed and the options. A method without it is fitted to whole episodes.
    solve: Callable[[Problem, int, Options], Solution] | None = None


def _pso(problem: Problem, seed: int, options: Options, **more: Any) -> Solution:
    budget: dict[str, Any] = {"particles": options.particles, "iterations": options.iterations}
    return solvers.pso(problem, seed, **budget, **options.grid, **more)


def _rounded(problem: Problem, seed: int, options: Options) -> Solution:
    if options.subframes is None:
        raise ValueError("rounded needs a grid; set the config key 'subframes'")
    counts = to_action(solvers.optimal(problem, certify=False).allocation, options.subframes)
    return Solution._scored(problem, to_allocation(counts, options.subframes))


METHODS = {
    "optimal": BuiltIn(
        "Optimum", "Its time includes the proof.", lambda p, _, o: solvers.optimal(p, **o.grid)
    ),
    "optimal-quick": BuiltIn(
        "Optimum, no proof", "", lambda p, _, o: solvers.optimal(p, certify=False, **o.grid)
    ),
    "rounded": BuiltIn(
        "Rounded optimum", "The continuous optimum, rounded to whole subframes.", _rounded
    ),
    "pso": BuiltIn("PSO", "{o.particles} particles and {o.iterations} iterations.", _pso),
    "pso-literal": BuiltIn(
        "PSO, literal",
        "As the paper prints it: a particle that is put back keeps its velocity.",
        lambda p, seed, o: _pso(p, seed, o, boundary_velocity=1.0),
    ),
    "de": BuiltIn(
        "Differential evolution",
        "SciPy's, with PSO's budget of {o.evaluations:,} evaluations.",
        lambda p, seed, o: differential_evolution(p, seed, o.evaluations, o.subframes),
    ),
    "exhaustive": BuiltIn(
        "Exhaustive",
        "On a grid of step {o.grid_step:.3g}.",
        lambda p, _, o: solvers.exhaustive(p, o.grid_step),
    ),
    "greedy-otps": BuiltIn("Greedy-OTPS", "", lambda p, _, o: solvers.greedy(p, **o.grid)),
    "greedy-equal": BuiltIn(
        "Greedy-Equal",
        "Scored with the equal partition.",
        lambda p, _, o: solvers.greedy(p, "equal", **o.grid),
    ),
    "fixed": BuiltIn("Best fixed"),
    "tuned-eta": BuiltIn("Tuned-eta optimum"),
    "lyapunov": BuiltIn("Lyapunov"),
    "hindsight": BuiltIn(
        "Hindsight",
        "The best plan found with the whole episode known, started from each episode's best other "
        "row. It estimates the ceiling, and is not a bound. Its time is the plan's, per step.",
    ),
    "random": BuiltIn("Random", "Uniform over the action space."),
}
