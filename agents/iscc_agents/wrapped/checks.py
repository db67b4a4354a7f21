"""Refusing a table that a user's wrappers would make unfair, or warning of it."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

from iscc_agents.rollout.actors import optimum_actor
from iscc_agents.rollout.checks import Checks
from iscc_agents.rollout.episodes import rollout
from iscc_agents.rollout.trajectories import Trajectories
from iscc_agents.wrapped.episodes import WrappedEpisodes
from iscc_agents.wrapped.probe import WrapperProbe, is_altered

_OPTION = 'score="reward" (--score reward)'
_SILENCE = 'score="utility" (--score utility) to keep these scores without this warning.'


class WrapperChecks(Checks):
    """Under the paper's utility, a policy and a solver must face the same problem."""

    episodes: WrappedEpisodes

    def __init__(self, episodes: WrappedEpisodes) -> None:
        self.episodes, self._env_id = episodes, episodes.scenario.env_id
        if episodes.wrapped_id.keeps_observation_statistics:
            raise ValueError(
                f"{self._env_id}: a wrapper's observations depend on earlier episodes, as those of "
                "NormalizeObservation do, so in a new env a policy would not see what it was "
                "trained on. Our observations are scaled already. To normalise them anyway, train "
                "under SB3's VecNormalize and give that model to compare on the id without the "
                "wrapper"
            )

    @cached_property
    def _probe(self) -> WrapperProbe:
        return WrapperProbe(self.episodes)

    def before(self) -> None:
        self._probe.require_seeded(with_reward=False)
        self._refuse_if(self._probe.difference_in_trials())

    def after(self, runs: Sequence[Trajectories], is_first: bool) -> None:
        if is_first:
            self._refuse_if(self._probe.difference_on_replay(runs[0]))
        for run in runs:
            self._refuse_if(self._probe.difference_in(run))

    def warnings(
        self, runs: Mapping[str, Sequence[Trajectories]], searches: Sequence[str], is_chosen: bool
    ) -> list[str]:
        found = []
        if not is_chosen and self._probe.changes_reward:
            found.append(
                f"change the reward, but these scores are the paper's utility. Use {_OPTION} to "
                f"score by the wrappers' reward, or {_SILENCE}"
            )
        if not is_chosen and self._probe.limits_actions:
            found.append(
                "alter or forbid the optimum's actions. Policies obey those limits, but solvers "
                f"ignore them. Use {_OPTION} to make every method act through the wrappers, or "
                + _SILENCE
            )
        return [f"The wrappers of {self._env_id} {each}" for each in found]

    def departure(self) -> str:
        if cause := super().departure():
            return cause
        probe, episodes = self._probe, self.episodes
        try:
            probe.require_seeded(with_reward=False)
        except ValueError:
            cause = f"the wrappers of {self._env_id} ignore the seed"
            warnings.warn(
                f"{cause}, so each checkpoint is validated on other episodes", stacklevel=1
            )
            return cause
        cause = (
            probe.difference_in_trials()
            or (
                probe.difference_on_replay(rollout(episodes, optimum_actor(episodes.layout)))
                if episodes.scenario.episode.is_papers_problem
                else ""
            )
            or ("change the reward" if probe.changes_reward else "")
        )
        return cause and f"the wrappers of {self._env_id} {cause}"

    def _refuse_if(self, cause: str) -> None:
        if cause:
            raise ValueError(
                f"the wrappers of {self._env_id} {cause}, so a policy and a solver would not face "
                f"the same problem; use {_OPTION}, under which every method acts through them"
            )


class BlackBoxChecks(WrapperChecks):
    """Under the id's reward, the wrappers may do anything that a seed repeats."""

    @property
    def longest_episode(self) -> int:
        return self._probe.longest_episode

    @property
    def scores_other_reward(self) -> bool:
        return super().scores_other_reward or self._probe.changes_reward

    def before(self) -> None:
        self._probe.require_seeded(with_reward=True)

    def after(self, runs: Sequence[Trajectories], is_first: bool) -> None:
        pass

    def warnings(
        self, runs: Mapping[str, Sequence[Trajectories]], searches: Sequence[str], is_chosen: bool
    ) -> list[str]:
        found = []
        if altered := [name for name, each in runs.items() if any(map(is_altered, each))]:
            found.append(
                "alter actions, so these methods are scored on actions that they did not choose: "
                f"{'; '.join(altered)}."
            )
        if searches and self._probe.has_noisy_steps():
            found.append(
                "draw random numbers within `step` that affect the reward. These methods try their "
                "actions on copies of the env, so they know those numbers in advance, which no "
                f"policy can: {'; '.join(searches)}."
            )
        return [f"The wrappers of {self._env_id} {each}" for each in found]
