"""The training loop, apart from any files: learn a stretch, validate, repeat."""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from iscc_agents.learning.episodes import Episodes, by_optimum, by_policy, play
from iscc_agents.learning.learners.gradient_learner import GradientLearner
from iscc_agents.learning.learners.learner import Learner
from iscc_agents.learning.learners.recipe import Recipe
from iscc_agents.learning.learners.sb3_learner import Sb3Learner
from iscc_agents.learning.learners.variety import draw_scenario, is_varied
from iscc_agents.learning.policies.wrapped import require_own_interface
from iscc_agents.learning.runs.folder import CurvePoint
from iscc_agents.learning.seeds import Stream, stream_seed

_VARIED_VALIDATIONS = 32  # networks that a run which draws them is validated on


class Trainer:
    def __init__(self, recipe: Recipe) -> None:
        self._settings = settings = recipe.training
        scenario, self._subframes = recipe.scenario, recipe.config.subframes
        require_own_interface(scenario.make_vec(1), scenario)
        make = GradientLearner if settings.algo == "gradient" else Sb3Learner
        with self._thread_limit():
            self.learner: Learner = make(recipe, stream_seed(Stream.TRAINING, settings.seed))
        self._validation = [
            (episodes, play(episodes, by_optimum(self._subframes)))
            for episodes in _validation_episodes(recipe)
        ]
        # A stretch starts new episodes, so it must be long enough to see one through.
        whole_episodes = settings.num_envs * scenario.episode.horizon
        self._stretch_steps = max(settings.timesteps // settings.checkpoints, whole_episodes)
        self.curve: list[CurvePoint] = []

    def run(self) -> Generator[dict[str, float], None, None]:
        """Train to the end, pausing with the learner's scalars after each point of `curve`."""
        settings, learner = self._settings, self.learner
        with self._thread_limit():
            if not self.curve:
                self._validate(0.0)
                yield {}
            while learner.steps < settings.timesteps:
                until_steps = (learner.steps // self._stretch_steps + 1) * self._stretch_steps
                seed = stream_seed(Stream.TRAINING, settings.seed, learner.steps)
                started_s = time.process_time()
                scalars = learner.learn(min(until_steps, settings.timesteps), seed)
                self._validate(self.curve[-1].cpu_s + time.process_time() - started_s)
                yield scalars

    @property
    def best(self) -> CurvePoint:
        return max(self.curve, key=lambda point: point.share)

    def state(self) -> dict[str, Any]:
        return {"learner": self.learner.state(), "curve": [list(point) for point in self.curve]}

    def load_state(self, state: dict[str, Any]) -> None:
        self.learner.load_state(state["learner"])
        self.curve = [CurvePoint(*point) for point in state["curve"]]

    def _validate(self, cpu_s: float) -> None:
        decider = by_policy(self.learner.policy(), self._subframes)
        shares = [play(episodes, decider).share_of(best) for episodes, best in self._validation]
        share = float(np.mean(shares))
        self.curve.append(CurvePoint(self.learner.steps, share, cpu_s))

    @contextmanager
    def _thread_limit(self) -> Iterator[None]:
        before = torch.get_num_threads()
        torch.set_num_threads(self._settings.threads)
        try:
            with threadpool_limits(self._settings.threads):
                yield
        finally:
            torch.set_num_threads(before)


def _validation_episodes(recipe: Recipe) -> list[Episodes]:
    """The same for every seed and algorithm, so that curves can be compared."""
    settings, seed = recipe.training, stream_seed(Stream.VALIDATION)
    scenarios = [recipe.scenario]
    if is_varied(settings):
        rng = np.random.default_rng(seed)
        scenarios = [
            draw_scenario(settings, recipe.config, rng) for _ in range(_VARIED_VALIDATIONS)
        ]
    count = math.ceil(settings.validation_steps / recipe.scenario.episode.horizon / len(scenarios))
    return [Episodes(scenario, count, seed + i) for i, scenario in enumerate(scenarios)]
