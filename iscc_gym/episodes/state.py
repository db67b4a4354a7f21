"""The state of some environments between two steps, and the one way from actions to outcomes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from iscc_gym.episodes.process import State, take_rows
from iscc_gym.model.batch import Batch, FloatArray
from iscc_gym.model.problem import Problem, problem_at
from iscc_gym.model.radio import Radio
from iscc_gym.model.step import Step
from iscc_gym.model.users import Users
from iscc_gym.scenario.actions import Actions

if TYPE_CHECKING:
    from iscc_gym.episodes.transition import TransitionModel


@dataclass(eq=False)  # not frozen, which would double the time to build one; but never written to
class EnvState:
    """What the next step of B environments will score."""

    problems: Batch  # as drawn, before any decision or adjustment
    radio: Radio | None  # unknown for a problem from a file
    distance_m: FloatArray | None  # [B, TUEs]; unknown for a problem that the user gave
    processes: dict[str, State]  # the state of each, by its name
    model: "TransitionModel"

    def outcome(self, actions: Actions) -> Users:
        """Of actions [B, size], or of any number of them in one environment. It changes nothing."""
        return self.step.outcome(*self.model.layout.decode(actions))

    @cached_property
    def step(self) -> Step:
        return self.model.step_of(self)

    @cached_property
    def observed(self) -> Step:
        """At the default decisions, before any limit that answers the agent's action."""
        return (
            self.model.step_of(self, with_limits=False).at_defaults
            if self.model.has_limits
            else self.step.at_defaults
        )

    def problem_at(self, row: int) -> Problem:
        return problem_at(self.step, row)

    def rows(self, rows: slice) -> "EnvState":
        return EnvState(
            self.problems.rows(rows),
            self.radio and self.radio.rows(rows),
            None if self.distance_m is None else self.distance_m[rows],
            {name: take_rows(state, rows) for name, state in self.processes.items()},
            self.model,
        )


@dataclass(slots=True)
class StateRows:
    """Some rows of a state. Slicing them out costs as much as a small step, so it waits."""

    whole: EnvState
    first: int
    count: int

    def sliced(self) -> EnvState:
        if self.count == len(self.whole.problems.eta):
            return self.whole
        return self.whole.rows(slice(self.first, self.first + self.count))
