"""What a comparison found."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from iscc_agents.learning.episodes import Episodes, Trace
from iscc_agents.learning.runs.folder import CurvePoint
from iscc_agents.studies.comparison import statistics
from iscc_agents.studies.comparison.statistics import Estimate, estimate
from iscc_gym.model.batch import FloatArray

USERS_KINDS = ("learned", "solver")


@dataclass(frozen=True, eq=False)
class Played:
    name: str
    kind: str  # one of USERS_KINDS, or a name in METHODS
    note: str
    traces: list[Trace]  # one for each run
    decision_s: float  # one problem at a time
    curves: list[list[CurvePoint]] = field(default_factory=list)


class Row:
    """A method's statistics, each worked out when it is first asked for."""

    def __init__(self, played: Played, optimum: Played, pso: Played, reference: Played) -> None:
        self.name, self.kind, self.note = played.name, played.kind, played.note
        self.traces, self.decision_s, self.curves = played.traces, played.decision_s, played.curves
        self.is_reference = played is reference
        # [runs, episodes]: return over the per-step optimum's
        self.shares, self._pso, self._reference = (
            np.array([trace.share_of(optimum.traces[0]) for trace in each.traces])
            for each in (played, pso, reference)
        )

    @cached_property
    def mean(self) -> Estimate:
        return estimate(statistics.MEAN, self.shares)

    @cached_property
    def interquartile_mean(self) -> Estimate:
        return estimate(statistics.INTERQUARTILE_MEAN, self.shares)

    @cached_property
    def worst_5_percent(self) -> Estimate:
        return estimate(statistics.WORST_TWENTIETH, self.shares)

    @cached_property
    def difference(self) -> Estimate:
        if self.is_reference:
            return Estimate(0.0, 0.0, 0.0)
        return estimate(statistics.MEAN, self.shares, self._reference)

    @cached_property
    def win_rate(self) -> Estimate:
        return statistics.win_rate(self.shares, self._reference)

    @cached_property
    def win_rate_against_pso(self) -> Estimate:
        return statistics.win_rate(self.shares, self._pso)

    def per_step(self, name: str) -> FloatArray:
        """[runs, episodes]: the mean of a field of `Trace` over each episode's steps."""
        return np.array([getattr(trace, name).mean(axis=0) for trace in self.traces])


@dataclass(frozen=True)
class SwarmBudget:
    """PSO's mean share of the optimum against its effort, on first-step problems."""

    evaluations: FloatArray
    share: FloatArray
    own_evaluations: int  # of the row
    problems: int


@dataclass(frozen=True)
class Comparison:
    seed: int
    episodes: Episodes
    rows: list[Row]  # best first
    failures: dict[str, str]  # why a user's method has no row, by its name
    gaps: dict[str, str]  # likewise, for a method that does not suit the scenario
    swarm_budget: SwarmBudget | None

    @property
    def is_sequential(self) -> bool:
        return self.episodes.scenario.episode.is_sequential

    @property
    def carries_work(self) -> bool:
        return self.episodes.scenario.episode.carries_work

    @property
    def reference(self) -> Row:
        return next(row for row in self.rows if row.is_reference)

    @property
    def score_name(self) -> str:
        return (
            "Return over the per-step optimum's" if self.is_sequential else "Share of the optimum"
        )

    @property
    def title(self) -> str:
        scenario, unit = self.episodes.scenario, "episodes" if self.is_sequential else "problems"
        changed = "" if scenario.config == scenario.preset else " (changed config)"
        return f"{scenario.env_id}{changed}, {self.episodes.count} unseen {unit}"

    def of_kind(self, *kinds: str) -> list[Row]:
        return [row for row in self.rows if row.kind in kinds]
