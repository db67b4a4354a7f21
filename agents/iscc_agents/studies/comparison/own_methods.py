"""Users' own solvers and policies as ways to play episodes. Nothing they return is trusted."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from iscc_agents.learning.episodes import Decider, Episodes, Trace, Turn, as_actions, play
from iscc_agents.text import cause_of
from iscc_gym import to_allocation
from iscc_gym.model.allocation import as_real_array, checked_allocations


class MethodError(Exception):
    """A user's method failed. The message starts with the episode."""


def by_own_solver(solve: Callable[..., Any], episodes: Episodes) -> Decider:
    config = episodes.scenario.config
    grid = _accepted(solve, subframes=config.subframes) if config.subframes else {}

    def action_for(problem: Any) -> Any:
        found = solve(problem, **grid)
        allocation = _as_array(
            getattr(found, "allocation", found), "an allocation", config.cells + 2
        )
        return as_actions(checked_allocations(allocation), config.subframes)

    return Decider(lambda turn: _each(action_for, turn.problems(), turn))


class OwnPolicy:
    """Gives a policy one observation at a time, as a loop over a single env would."""

    def __init__(self, policy: Any, episodes: Episodes) -> None:
        self._policy, self._episodes = policy, episodes
        envs, observations = episodes.start(wrappers=True)
        self._size = envs.single_action_space.shape[0]
        self._is_bare = envs.single_action_space == episodes.scenario.action_space
        self._keywords = _accepted(
            getattr(policy, "predict", policy), state=0, episode_start=0, deterministic=0
        )
        self._state: Any = None
        self._takes_batches = False
        try:
            self._act(observations[0], is_first=True)
        except (Exception, SystemExit):
            self._takes_batches = True  # if that fails too, the first error is the one to show
            try:
                self._act(observations[0], is_first=True)
            except (Exception, SystemExit):
                self._takes_batches = False
        self._has_memory = self._state is not None or hasattr(policy, "reset")
        self.decider = Decider(self._decide, through_wrappers=True)

    def play(self) -> Trace:
        episodes = self._episodes
        if not (self._has_memory and episodes.scenario.episode.is_sequential):
            return play(episodes, self.decider)
        rows = (range(row, row + 1) for row in range(episodes.count))
        return Trace.joined([play(episodes, self.decider, row) for row in rows])

    def _decide(self, turn: Turn) -> Any:
        return _each(lambda seen: self._act(seen, turn.step == 0), turn.observations, turn)

    def _act(self, observation: Any, is_first: bool) -> Any:
        policy, observation = self._policy, np.array(observation, ndmin=1 + self._takes_batches)
        if is_first:
            self._state = None
            if hasattr(policy, "reset"):
                policy.reset()
        if hasattr(policy, "predict"):
            known = {
                "state": self._state,
                "episode_start": np.array([is_first]),
                "deterministic": True,
            }
            action = policy.predict(observation, **{key: known[key] for key in self._keywords})
            if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]) > 0:
                action, self._state = action
        else:
            action = _call(policy, observation)
        action = _as_array(action, "an action", self._size)
        to_allocation(action, self._episodes.scenario.config.subframes if self._is_bare else None)
        return action


def _call(policy: Any, observation: np.ndarray) -> Any:
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(policy, torch.nn.Module):
        return policy(observation)
    was_training, weight = policy.training, next(policy.parameters(), torch.zeros(()))
    try:
        with torch.no_grad():
            return policy.eval()(torch.as_tensor(observation).to(weight))
    finally:
        policy.train(was_training)


def _each(decide: Callable[[Any], Any], inputs: Any, turn: Turn) -> np.ndarray:
    actions = []
    for row, given in zip(turn.rows, inputs, strict=True):
        try:
            actions.append(decide(given))
        except (Exception, SystemExit) as error:
            step = f", step {turn.step}" if turn.step else ""
            raise MethodError(f"episode {row}{step}: {cause_of(error)}") from error
    return np.array(actions)


def _as_array(values: Any, what: str, size: int) -> np.ndarray:
    """A copy, since a method may use its array again."""
    array = as_real_array(values.detach().cpu() if hasattr(values, "detach") else values, what)
    if array.shape not in ((size,), (1, size)):
        raise ValueError(f"{what} must have shape ({size},), got {array.shape}")
    return array.flatten()


def _accepted(function: Any, **keywords: Any) -> dict[str, Any]:
    """Those of the `keywords` that `function` names."""
    try:
        return {k: v for k, v in keywords.items() if k in inspect.signature(function).parameters}
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}
