"""The environment as a PettingZoo parallel env: an agent for each cell and the satellite."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from iscc_gym.envs.observations import EVERYONE, Observation
from iscc_gym.envs.single import IsccEnv
from iscc_gym.inputs.values import checked, show
from iscc_gym.model.allocation import as_real_array
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.problem import Problem
from iscc_gym.scenario.actions import check_counts
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.presets import ConfigSource

_SATELLITE = "satellite"


class IsccParallelEnv(ParallelEnv):
    """Each agent divides one frame, and all get one reward. Build it with `parallel_env`."""

    def __init__(self, env_id: str, config: ConfigSource, render_mode: str | None) -> None:
        self._env = IsccEnv(env_id, config, render_mode)
        if self._env._simulation.layout.blocks:
            raise ValueError("the parallel env does not take decisions")
        self.metadata = {**self._env.metadata, "name": "iscc_v0"}
        self.render_mode = self._env.render_mode
        self.possible_agents = [*(f"cell_{n}" for n in range(self.config.cells)), _SATELLITE]
        self.agents: list[str] = []
        groups = self._env._simulation.observer.groups()
        self._entries = dict(
            zip(self.possible_agents, _entries_seen(groups, self.config.cells), strict=True)
        )
        whole = self.state_space = self._env._simulation.observer.space()
        self.observation_spaces = {
            agent: Box(whole.low[entries], whole.high[entries])
            for agent, entries in self._entries.items()
        }
        layout = self._env._simulation.layout
        self.action_spaces = {
            agent: _space_of(layout.subframes, 2 if agent == _SATELLITE else 1)
            for agent in self.possible_agents
        }

    @property
    def config(self) -> Config:
        """The preset with the user's overrides. It cannot be changed."""
        return self._env.config

    @config.setter
    def config(self, value: Any) -> None:
        self._env.config = value

    @property
    def problem(self) -> Problem:
        """The `Problem` that the next step will score."""
        return self._env.problem

    def set_problem(self, problem: Problem | Mapping[str, Any]) -> None:
        """Have the next step score `problem`, as `IsccEnv.set_problem` does.

        Args:
            problem: a `Problem` or its dict, of the same size as `self.problem`.

        Raises:
            ValueError: if it is no problem, or one of another size.
            gymnasium.error.ResetNeeded: if no episode is running.
        """
        self._env.set_problem(problem)

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Observation:
        """The state for a central critic.

        Returns:
            The single-agent env's observation, a flat float32 array.
        """
        return self._env._simulation.observation()[0]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """Start an episode.

        Args:
            seed: fixes this episode and all later ones.
            options: `{"problem": p}` starts from your `Problem`. As PettingZoo requires, other
                options are ignored.

        Returns:
            Two dicts by agent, with its observation and its empty `info`.

        Raises:
            ValueError: for a problem whose size does not fit the env.
        """
        given = {"problem": options["problem"]} if options and "problem" in options else None
        state, _ = self._env.reset(seed=seed, options=given)
        self.agents = list(self.possible_agents)
        return self._split(state), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict, dict, dict, dict, dict]:
        """Take one step with the actions of all agents.

        Args:
            actions: by agent, numbers in [-1, 1]: `[1]` for a cell, and `[2]` for the satellite's
                backhaul and SUEs. With `subframes` they are counts, and a cell's is a scalar.

        Returns:
            Five dicts by agent, with observations, rewards, terminations, truncations and infos.

        Raises:
            ValueError: for an unknown agent, or an action that is missing or bad.
            gymnasium.error.ResetNeeded: if no episode is running.
        """
        self._env._simulation.require_running()
        state, reward, terminated, truncated, info = self._env.step(self._joint(actions))
        agents = self.agents
        if terminated or truncated:
            self.agents = []
        return (
            self._split(state),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {
                agent: info | {"allocation": share}
                for agent, share in self._by_agent(info["allocation"])
            },
        )

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _split(self, state: Observation) -> dict[str, Observation]:
        return {agent: state[entries] for agent, entries in self._entries.items()}

    def _by_agent(self, allocation: FloatArray) -> list[tuple[str, FloatArray]]:
        shares = np.split(allocation, np.arange(1, len(self.possible_agents)))
        return list(zip(self.possible_agents, shares, strict=True))

    def _joint(self, actions: Mapping[str, ArrayLike]) -> FloatArray:
        if not isinstance(actions, Mapping):
            raise ValueError(f"expected a dict with an action for each agent, got {show(actions)}")
        for agent in actions:
            if agent not in self.action_spaces:
                raise ValueError(f"unknown agent {show(agent)}; choose from {show(self.agents)}")
        parts = []
        for agent, space in self.action_spaces.items():
            if agent not in actions:
                raise ValueError(f"the action of '{agent}' is missing")
            part = as_real_array(actions[agent], f"the action of '{agent}'")
            if part.shape != space.shape or not np.isfinite(part).all():
                raise ValueError(
                    f"the action of '{agent}' must be finite and have shape {space.shape}, "
                    f"got {show(part.tolist())}"
                )
            if isinstance(space, Discrete | MultiDiscrete):
                checked(
                    f"the action of '{agent}'", check_counts, part.ravel(), self.config.subframes
                )
            parts.append(part.ravel())
        return np.concatenate(parts)


def _space_of(subframes: int | None, shares: int) -> Space[Any]:
    if subframes is None:
        return Box(-1.0, 1.0, (shares,), np.float32)
    return Discrete(subframes + 1) if shares == 1 else MultiDiscrete([subframes + 1] * shares)


def _entries_seen(groups: IntArray, num_cells: int) -> list[IntArray]:
    """What each agent sees of the state: the global block, then its cell, then its users."""
    order = np.argsort(groups, kind="stable")
    shared, *by_agent = np.split(
        order, np.searchsorted(groups[order], range(EVERYONE + 1, num_cells + 1))
    )
    return [np.concatenate([shared, entries]) for entries in by_agent]
