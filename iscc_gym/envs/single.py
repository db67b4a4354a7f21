"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from iscc_gym.envs.actions import action_space
from iscc_gym.envs.face import RENDER_FPS, RENDER_MODES, SimulationFace
from iscc_gym.envs.observations import Observation
from iscc_gym.envs.simulation import Step
from iscc_gym.model.problem import Problem, problem_at
from iscc_gym.scenario.presets import ConfigSource


class IsccEnv(SimulationFace, gym.Env[Any, Any]):
    """Divide each frame between sensing and communication. Build it with `gymnasium.make`."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        env_id: str = "ISCC-Paper-v0",
        config: ConfigSource = None,
        render_mode: str | None = None,
    ) -> None:
        self._open(env_id, config, 1, render_mode)
        self.observation_space = self._simulation.observer.space()
        self.action_space = action_space(self.config.cells + 2, self.config.subframes)

    @property
    def problem(self) -> Problem:
        """What the next step will score."""
        return problem_at(self._simulation.scene.problems, 0)

    def set_problem(self, problem: Problem | Mapping[str, Any]) -> None:
        """Have the next step score `problem`, so that a wrapper can add a decision of its own.

        It holds for that step only, and the last observation stays as it was. Later steps go on
        from the env's own network; under a backlog they inherit what is left of these tasks.

        Args:
            problem: a `Problem` or its dict, with as many TUEs in each cell and as many SUEs as
                `self.problem`, which it replaces until the step.

        Raises:
            ValueError: if it is no problem, or one of another size.
            gymnasium.error.ResetNeeded: before the first reset, and after an episode's end.

        Example:
            >>> import gymnasium as gym
            >>> import iscc_gym
            >>> env = gym.make("ISCC-Small-v0")
            >>> _ = env.reset(seed=0)
            >>> env.unwrapped.set_problem(env.unwrapped.problem.replace(bits=1e6, cpu_hz=1e9))
            >>> round(float(env.step([-1.0] * 7)[4]["delay_s"]), 6)  # 35 users compute for 1 s each
            35.0
        """
        self._simulation.replace_problem(problem)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode; `options={"problem": p}` poses a given problem."""
        posed = self._simulation.posed_problem(options)
        super().reset(seed=seed)
        self._simulation.reset(self.np_random, posed)
        if self.render_mode == "human":
            self.render()
        return self._simulation.observation()[0], {}

    def step(self, action: ArrayLike) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        step = self._simulation.step(self._allocation(action, self.action_space.shape))
        if self.render_mode == "human":
            self.render()
        observation = self._simulation.observation()[0]
        return observation, self._reward(step), step.terminated, step.truncated, step.info_of(0)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(type(self), name) or hasattr(self, name)  # `problem` before a reset too

    def get_wrapper_attr(self, name: str) -> Any:
        try:
            return getattr(self, name)
        except ResetNeeded as error:  # wrappers would call an AttributeError a missing attribute
            raise ResetNeeded(*error.args) from None

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if not force and not hasattr(self, name):  # a wrapper will take it instead
            self._warn_if_config_key(name)
        return super().set_wrapper_attr(name, value, force=force)

    def render(self) -> Any:
        return self._render(0)

    def close(self) -> None:
        self._close_window()

    def _reward(self, step: Step) -> Any:
        return step.reward.item()
