"""Looking beneath a user's wrappers at what our env really did, and copying a started env."""

import io
import pickle
import types
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from iscc_gym.envs.loop import batch_of_all
from iscc_gym.envs.single import IsccEnv
from iscc_gym.envs.vector import IsccVectorEnv
from iscc_gym.episodes.episode import Scene
from iscc_gym.episodes.process import State
from iscc_gym.model.batch import Batch, FloatArray
from iscc_gym.model.problem import problem_at
from iscc_gym.scenario.config import custom_models


def layers(env: Any) -> list[Any]:
    """The wrappers from the outermost inward, and last the env that they wrap."""
    inner = vars(env).get("env")
    return [env] if inner is None else [env, *layers(inner)]


def own_step(env: Any) -> tuple[Batch, dict[str, Any]] | None:
    """The problems and the `info` of a single env's last step, as a batch; None after a reset."""
    step = env.unwrapped._simulation.last_step
    return None if step is None else (step.scene.problems, step.info())


def own_reward(env: Any) -> FloatArray:
    """That of the last step, with a row for each episode. It outlasts a reset."""
    bare = env.unwrapped
    return np.concatenate(
        [each.unwrapped._simulation.last_reward for each in getattr(bare, "envs", [bare])]
    )


def own_observation(env: Any) -> Any:
    """What a single, batched or looped env would show without its wrappers."""
    bare = env.unwrapped
    if hasattr(bare, "envs"):
        return np.array([own_observation(each) for each in bare.envs])
    rows = bare._simulation.observation()
    return rows[0] if isinstance(bare, IsccEnv) else rows


def step_unobserved(envs: IsccVectorEnv, actions: Any) -> tuple[FloatArray, dict[str, Any], bool]:
    """The rewards, `info` and whether the episodes are over. It saves a third of a small step."""
    step = envs._simulation.step(envs._allocation(actions, envs.action_space.shape))
    return step.reward.copy(), step.info(), envs._ended()


def without_wrappers(env: Any) -> IsccEnv:
    """Our own class, in the place of a user's wrappers or subclass, on the same simulation."""
    bare = env.unwrapped
    if type(bare) is IsccEnv:
        return bare
    plain = IsccEnv(config=bare.config)
    plain._simulation = bare._simulation
    return plain


def as_batch(envs: Iterable[Any]) -> IsccVectorEnv:
    """One batched env that goes on from started single envs, with random numbers of its own.

    `envs` may yield the same env again after each seeded reset.
    """
    scenes, generators = [], []
    for env in envs:
        simulation = env.unwrapped._simulation
        # What `set_problem` gave holds for one step, so a longer episode must not go on from it.
        is_sequential = simulation.episode.is_sequential
        scenes.append(simulation._started().cut() if is_sequential else simulation.scene)
        generators.append(env.unwrapped.np_random)
    problems = batch_of_all([problem_at(scene.problems, 0) for scene in scenes])
    states = {name: _stacked([s.states[name] for s in scenes]) for name in scenes[0].states}
    batched = IsccVectorEnv(len(scenes), config=simulation.config, autoreset_mode="Disabled")
    batched._simulation._rng = generators[0]
    batched._simulation._show(Scene(problems, None, states))
    return batched


def _stacked(states: Sequence[State]) -> State:
    if not isinstance(states[0], tuple):
        return np.concatenate(states)
    return type(states[0])(*map(_stacked, zip(*states, strict=True)))


def copier(env: Any) -> Callable[[], Any]:
    """Each call of the result gives a new copy of `env` as it is now.

    Unlike `copy.deepcopy`, it also copies what a wrapper's lambda refers to, such as the env
    beneath it. It is several times as fast too, since the copies share what never changes.
    """
    bare = getattr(env.unwrapped, "envs", [env])[0].unwrapped
    simulation, file = bare._simulation, io.BytesIO()
    constant = [bare.spec, bare.observation_space, bare.action_space]
    if custom_models(bare.config).keys() <= {"reward"}:  # a user's model may keep state
        constant += [bare.config, simulation.episode, simulation.observer]
        constant += [simulation._supply._deployments, simulation._own_reward]
    pickler = _Pickler(file, constant)
    pickler.dump(env)
    data, shared = file.getvalue(), pickler.shared
    return lambda: _Unpickler(data, shared).load()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, constant: Sequence[Any]) -> None:
        super().__init__(file)
        self._constant = {id(value) for value in constant if value is not None}
        self.shared: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> int | None:
        is_code = isinstance(value, type | types.ModuleType) or (
            isinstance(value, types.FunctionType) and not (value.__closure__ or value.__defaults__)
        )
        if not is_code and id(value) not in self._constant:
            return None
        self.shared[id(value)] = value
        return id(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: dict[int, Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]
