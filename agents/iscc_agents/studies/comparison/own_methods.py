"""Stored policies, and users' own policies and solvers, as methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iscc_agents.learning.policies.policy import Policy
from iscc_agents.learning.policies.wrapped import by_policy, has_own_spaces
from iscc_agents.playing.episodes import Decider, play
from iscc_agents.playing.trace import Trace
from iscc_agents.playing.wrapped_id import LeftOut
from iscc_agents.studies.comparison.method import Contest, Method, MethodError, Played
from iscc_agents.studies.comparison.own_code import PolicyCaller, by_own_solver
from iscc_agents.studies.comparison.sb3_models import Sb3Model
from iscc_agents.text import cause_of
from iscc_gym.model.rewards import BUILT_IN_REWARDS


@dataclass(frozen=True, eq=False, kw_only=True)
class Own(Method):
    """Several members are seeds of one method. They run in this process, so need not pickle."""

    members: Sequence[Any]
    is_yours = True

    def is_called(self, name: str) -> bool:
        return name.lower() == self.title.lower()

    def play(self, contest: Contest) -> Played:
        traces = []
        for run, member in enumerate(self.members):
            try:
                decider, trace = self._play(member, contest)
                traces.append(trace)
                if len(traces) == len(self.members):
                    decision_s = contest.decision_s(decider)
            except LeftOut:
                raise
            except Exception as error:  # a user's wrapper may refuse its action in any way
                cause = str(error) if isinstance(error, MethodError) else cause_of(error)
                raise MethodError(f"run {run}, " * (len(self.members) > 1) + cause) from error
        notes = self._notes()
        if contest.options.subframes:
            notes.append("Its allocations are held to the env's whole subframes.")
        return Played(self, self.title, " ".join(dict.fromkeys(notes)), traces, decision_s)

    def _play(self, member: Any, contest: Contest) -> tuple[Decider, Trace]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnSolver(Own):
    kind: str = "solver"

    def require(self, contest: Contest) -> None:
        contest.require_allocations()

    def _play(self, member: Any, contest: Contest) -> tuple[Decider, Trace]:
        decider = by_own_solver(member, contest.episodes)
        return decider, play(contest.episodes, decider, in_detail=True)

    def _notes(self) -> list[str]:
        return [f"Your solver {_name_of(member)}." for member in self.members]


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnPolicy(Own):
    kind: str = "learned"

    def require(self, contest: Contest) -> None:
        try:
            for member in self.members:
                if isinstance(member, Policy):  # one with other subframes is held to the env's
                    member.check_fits(contest.scenario.config, ignore=("subframes",))
                elif isinstance(member, Sb3Model):
                    member.suited_to(contest.scenario)
        except ValueError as error:
            raise ValueError(f"{self.title}: {error}") from None
        if any(isinstance(m, Policy) and not _suits_wrappers(m, contest) for m in self.members):
            contest.require_allocations()

    def _play(self, member: Any, contest: Contest) -> tuple[Decider, Trace]:
        episodes, scenario = contest.episodes, contest.scenario
        if isinstance(member, Policy):
            decider = by_policy(member, scenario.config.subframes, _suits_wrappers(member, contest))
            return decider, play(episodes, decider, in_detail=True)
        caller = PolicyCaller(
            member.suited_to(scenario) if isinstance(member, Sb3Model) else member, episodes
        )
        parts = [range(episodes.count)]
        if caller.has_memory and contest.episode_steps > 1:
            parts = [range(row, row + 1) for row in parts[0]]
        traces = [play(episodes, caller.decider, rows, in_detail=True) for rows in parts]
        return caller.decider, Trace.joined(traces)

    def _notes(self) -> list[str]:
        notes, seeds_of = [], dict[str, list[str]]()
        for member in self.members:
            if isinstance(member, Policy):
                training = member.training
                how = " (through the model, not model-free)" * (training["algo"] == "gradient")
                steps = f"{training['timesteps']:,} steps"
                recipe = f"{training['algo']}{how}, trained in {training['env']} for {steps}"
                if member.config.reward not in BUILT_IN_REWARDS:
                    recipe += f" on the reward {Path(member.config.reward).name}"
                elif training["env"].startswith("ISCC-"):
                    recipe += " on the paper's utility"
                seeds_of.setdefault(recipe, []).append(str(training["seed"]))
            else:
                is_sb3 = isinstance(member, Sb3Model)
                notes.append(member.note if is_sb3 else f"Your policy {_name_of(member)}.")
        for recipe, seeds in seeds_of.items():
            notes.append(f"{recipe}, with seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}.")
        return notes


def _suits_wrappers(policy: Policy, contest: Contest) -> bool:
    """One of ours has no use for wrappers that change the spaces, or what an action means."""
    scenario, wrapped = contest.scenario, contest.episodes.wrapped
    is_at_home = policy.training["env"].rpartition(":")[2] == scenario.env_id.rpartition(":")[2]
    is_understood = wrapped is None or is_at_home or wrapped.takes_own_actions
    return is_understood and has_own_spaces(scenario.make(), scenario)


def _name_of(member: Any) -> str:
    return getattr(member, "__qualname__", type(member).__name__)
