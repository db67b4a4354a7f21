"""One wrapper for single and vector envs, which have different base classes in Gymnasium."""

from typing import Any, ClassVar

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from iscc_gym.inputs.values import show


class EitherWrapper(RecordConstructorArgs):
    """Calling a subclass builds its `single` or its `vector` form, whichever suits the env."""

    single: ClassVar[type]
    vector: ClassVar[type]
    env: Any
    action_space: Any
    single_action_space: Any

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if issubclass(cls, gym.Wrapper | VectorWrapper):
            return super().__new__(cls)
        if not isinstance(env, gym.Env | VectorEnv):
            raise ValueError(
                f"{cls.__name__} takes a Gymnasium env or vector env, got {show(env)}; for "
                f"Stable-Baselines3, write make_sb3_env(..., wrappers=[{cls.__name__}])"
            )
        return super().__new__(cls.vector if isinstance(env, VectorEnv) else cls.single)

    def __init__(self, env: Any, **options: Any) -> None:
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **options)
        base: Any = VectorWrapper if isinstance(env, VectorEnv) else gym.Wrapper
        base.__init__(self, env)
