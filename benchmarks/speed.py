"""Speed of the model and the envs on ISCC-Paper-v0, each against a yardstick measured beside it."""

from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np
from numpy_model import NumpyModel
from timing import Result, duration, median_times_s, speed_up

import iscc_gym

PAPER, MIXED = "ISCC-Paper-v0", "ISCC-Mixed-v0"


def problems(count: int, env_id: str = PAPER, **config: object) -> list[iscc_gym.Problem]:
    envs = gym.make_vec(env_id, count, config=config)
    envs.reset(seed=0)
    return envs.problems


def fair(users: iscc_gym.Users) -> np.ndarray:
    return -users.delay_s.max(axis=-1)


def batch_stepper(**config: object) -> Callable[[], object]:
    """One step of 1,024 envs, with their reset."""
    envs = gym.make_vec(PAPER, 1024, autoreset_mode="SameStep", config=config)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    return lambda: envs.step(actions)


def stepper(env: gym.Env) -> Callable[[], None]:
    """A hundred steps, with the resets that they need."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def evaluation() -> Iterator[Result]:
    (problem,) = problems(1)
    model = NumpyModel(problem)
    shares = iscc_gym.to_allocation(np.random.default_rng(0).uniform(-1, 1, (4096, 12)))
    np.testing.assert_allclose(model.utility(shares), iscc_gym.evaluate(problem, shares).utility)
    own_s, *numpy_s = median_times_s(
        lambda: iscc_gym.evaluate(problem, shares),
        *(lambda n=n: list(map(model.utility, np.split(shares, n))) for n in (1, 8, 16, 32)),
    )
    # NumPy's large temporaries are slow, so it is also tried in blocks and the faster way counts.
    yield speed_up("evaluate, 4,096 allocations, against NumPy", own_s, min(numpy_s), 8)


def environments() -> Iterator[Result]:
    pendulum_s, single_s, batch_s = median_times_s(
        stepper(gym.make("Pendulum-v1")), stepper(gym.make(PAPER)), batch_stepper()
    )
    pendulum_s /= 100
    yield speed_up("one env, step and reset, against Pendulum-v1", single_s / 100, pendulum_s, 0.8)
    yield speed_up("make_vec, 1,024 envs, against Pendulum-v1", batch_s / 1024, pendulum_s, 2.5)


def own_reward() -> Iterator[Result]:
    own_s, usual_s = median_times_s(batch_stepper(reward=fair), batch_stepper())
    measured = f"{own_s / usual_s:.3g}x ({duration(own_s)} against {duration(usual_s)})"
    what = "time of 1,024 envs with the reward `fair`, over the built-in one"
    yield Result(what, measured, "at most 1.5x", own_s / usual_s <= 1.5)


def other_simulator() -> Iterator[Result]:
    import mobile_env  # noqa: F401

    for env_id in ("ISCC-Large-v0", "mobile-large-central-v0"):
        (time_s,) = median_times_s(stepper(gym.make(env_id)))
        yield Result(f"{env_id} (they simulate different things)", f"{100 / time_s:,.0f} steps/s")
