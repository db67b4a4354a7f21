"""Speed on ISCC-Paper-v0, each against a yardstick measured beside it."""

import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np
from numpy_model import NumpyModel
from timing import Result, duration, median_times_s, speed_up

import iscc_gym
from iscc_agents import load_policy, solvers

PAPER = "ISCC-Paper-v0"


def problems(count: int, env_id: str = PAPER, **config: object) -> list[iscc_gym.Problem]:
    envs = gym.make_vec(env_id, count, config=config)
    envs.reset(seed=0)
    return envs.problems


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


def swarm() -> Iterator[Result]:
    # pyswarms writes a log file wherever it is imported or used.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        def theirs(problem: iscc_gym.Problem, boundary: str = "reflective") -> float:
            model = NumpyModel(problem)

            def cost(shares: np.ndarray) -> np.ndarray:
                shares = shares.copy()
                shares[:, -2:] /= np.maximum(shares[:, -2:].sum(axis=1, keepdims=True), 1)
                return -model.utility(shares)

            options, bounds = {"w": 0.7298, "c1": 1.496, "c2": 1.496}, (np.zeros(12), np.ones(12))
            optimizer = GlobalBestPSO(50, 12, options, bounds, bh_strategy=boundary)
            return -optimizer.optimize(cost, 101, verbose=False)[0]  # 101 scorings, as ours

        cases = problems(100)
        best = np.array([solvers.optimal(problem).utility for problem in cases])
        np.random.seed(0)  # noqa: NPY002 (pyswarms draws from the global generator)
        shares = {
            boundary: np.mean([theirs(problem, boundary) for problem in cases] / best)
            for boundary in ("periodic", "nearest", "reflective", "shrink", "intermediate")
        }
        boundary = max(shares, key=shares.__getitem__)
        own = np.mean([solvers.pso(problem, i).utility for i, problem in enumerate(cases)] / best)
        times_s = median_times_s(lambda: solvers.pso(cases[0]), lambda: theirs(cases[0], "nearest"))
    yield speed_up("pso, 50 x 100, against pyswarms", *times_s, 5)
    measured = (
        f"{own:.5f} against {shares['periodic']:.5f} (its default) "
        f"and {shares[boundary]:.5f} (its best boundary rule, {boundary})"
    )
    yield Result("their shares of the optimum", measured, "no worse", bool(own >= shares[boundary]))


def optimum() -> Iterator[Result]:
    cases = problems(20)
    pso_s, quick_s, proven_s = median_times_s(
        lambda: [solvers.pso(problem) for problem in cases],
        lambda: [solvers.optimal(problem, certify=False) for problem in cases],
        lambda: [solvers.optimal(problem) for problem in cases],
    )
    for what, time_s, limit in (("no proof", quick_s, 2), ("with the proof", proven_s, 100)):
        measured = f"{time_s / pso_s:.2g} PSO runs ({duration(time_s / len(cases))})"
        yield Result(f"optimal, {what}", measured, f"at most {limit}", time_s / pso_s <= limit)
    (small,) = problems(1, "ISCC-Small-v0")
    (time_s,) = median_times_s(lambda: solvers.exhaustive(small, step=0.05))
    yield Result("exhaustive on Small, step 0.05", duration(time_s), "under 60 s", time_s < 60)


def environments() -> Iterator[Result]:
    envs = gym.make_vec(PAPER, 1024, autoreset_mode="SameStep")
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    pendulum_s, single_s, batch_s = median_times_s(
        stepper(gym.make("Pendulum-v1")), stepper(gym.make(PAPER)), lambda: envs.step(actions)
    )
    pendulum_s /= 100
    yield speed_up("one env, step and reset, against Pendulum-v1", single_s / 100, pendulum_s, 1)
    yield speed_up("make_vec, 1,024 envs, against Pendulum-v1", batch_s / 1024, pendulum_s, 6)


def other_simulator() -> Iterator[Result]:
    import mobile_env  # noqa: F401

    for env_id in ("ISCC-Large-v0", "mobile-large-central-v0"):
        (time_s,) = median_times_s(stepper(gym.make(env_id)))
        yield Result(f"{env_id} (they simulate different things)", f"{100 / time_s:,.0f} steps/s")


def policy_decisions() -> Iterator[Result]:
    policy, (problem,) = load_policy("paper-ppo"), problems(1)
    observations, _ = gym.make_vec(PAPER, 1024).reset(seed=0)
    pso_s, one_s, batch_s = median_times_s(
        lambda: solvers.pso(problem), lambda: policy(observations[0]), lambda: policy(observations)
    )
    yield speed_up("paper-ppo, one decision, against pso", one_s, pso_s, 3)
    yield speed_up("paper-ppo, per problem of 1,024, against pso", batch_s / 1024, pso_s, 30)


def training() -> Iterator[Result]:
    from iscc_agents.learning.learners.recipe import Recipe
    from iscc_agents.learning.learners.sb3_learner import Sb3Learner

    learner, spent_s = Sb3Learner(Recipe.from_file(None), seed=0), {"env": 0.0, "network": 0.0}

    def clock(owner: object, name: str, account: str) -> None:
        call = getattr(owner, name)

        def timed(*arguments: object) -> object:
            started_s = time.perf_counter()
            result = call(*arguments)
            spent_s[account] += time.perf_counter() - started_s
            return result

        setattr(owner, name, timed)

    # Everything under the reward normaliser counts, the twin env and the decoding of actions too,
    # except the network's own pass that plays the twin.
    env = learner._normaliser.venv
    for name in ("reset", "step_async", "step_wait"):
        clock(env, name, "env")
    clock(env, "_baseline", "network")
    shares, steps = [], 8 * learner.steps_per_update
    for repeat in range(6):
        spent_s.update(env=0.0, network=0.0)
        started_s = time.perf_counter()
        learner.learn(learner.steps + steps, seed=repeat)
        total_s = time.perf_counter() - started_s
        shares.append((spent_s["env"] - spent_s["network"]) / total_s)
    share = statistics.median(shares[1:])
    measured = f"{share:.1%} (at {steps / total_s:,.0f} steps/s)"
    yield Result("PPO's wall time in the env", measured, "under 15%", share < 0.15)
