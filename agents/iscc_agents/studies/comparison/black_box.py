"""Searching a wrapped id's own actions, by trying each candidate on a copy of the started env."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from iscc_agents.playing.cube import choice_counts
from iscc_agents.playing.episodes import Decider, Episodes
from iscc_agents.playing.turns import Looped, Turn
from iscc_agents.playing.wrapped_id import LeftOut, WrappedId
from iscc_agents.progress import Progress
from iscc_agents.solvers import evolution as de
from iscc_agents.solvers import swarm as pso
from iscc_agents.studies.comparison.method import Contest, Options
from iscc_gym.model.batch import FloatArray

Objective = Callable[[FloatArray], float]
"""The reward at a point of the unit cube."""

CubeSearch = Callable[[Objective, int, np.random.Generator, Options], FloatArray]

# In steps of the env, each of which takes up to a millisecond with its copy.
_MOST_FOR_EPISODE, _MOST_FOR_METHOD = 10**5, 10**7
_FITTING_STEPS, _LEAST_FITTING_EPISODES = 64, 4
_MOST_CHOICES = 1000  # of a discrete entry, that the best fixed action tries one by one


def require_affordable(contest: Contest) -> None:
    steps, evaluations = contest.episode_steps, contest.options.evaluations
    each, count = steps * evaluations, contest.episodes.count
    if (steps > 1 and each > _MOST_FOR_EPISODE) or each * count > _MOST_FOR_METHOD:
        raise LeftOut(
            f"it would try {evaluations:,} actions in each of {steps * count:,} steps, every one "
            f"on a copy of the env. Such searches take hours, so the limits are "
            f"{_MOST_FOR_EPISODE:,} tries for an episode of several steps and "
            f"{_MOST_FOR_METHOD:,} in all; lower pso_particles, pso_iterations or episodes"
        )


def by_search(search: CubeSearch, contest: Contest) -> Decider:
    """The action with the highest reward in this step, whatever it does to later ones."""
    wrapped, options = contest.episodes.wrapped, contest.options
    seed = int(contest.generator().integers(2**53))
    assert wrapped is not None

    def best_action(turn: Looped, place: int) -> Any:
        env, new_copy = turn.envs[place], turn.copier(place)

        def reward(point: FloatArray) -> float:
            return _ranked(new_copy().step(wrapped.action_at(env, point))[1])

        rng = np.random.default_rng([seed, turn.rows[place], turn.step])
        return wrapped.action_at(env, search(reward, wrapped.size, rng, options))

    def act(turn: Turn) -> list[Any]:
        assert isinstance(turn, Looped)
        return [best_action(turn, place) for place in range(len(turn.rows))]

    return Decider(act, through_wrappers=True)


def swarm(
    reward: Objective,
    size: int,
    rng: np.random.Generator,
    options: Options,
    boundary_velocity: float = pso._REBOUND,
) -> FloatArray:
    """`solvers.pso` on the unit cube."""
    # It moves the last two entries as the satellite's shares, so it gets two that go unused.
    position = rng.random((size + 2, options.particles))
    velocity = 0.5 * (rng.random(position.shape) - position)
    own_best, own_reward, leader = position.copy(), np.full(options.particles, -np.inf), 0
    weights = pso._INERTIA, pso._LEARNING_FACTOR, pso._LEARNING_FACTOR, boundary_velocity
    for _ in range(options.iterations + 1):
        rewards = np.array(list(map(reward, position[:size].T)))
        leader = pso._remember(position, rewards, own_best, own_reward, leader)
        pso._move(position, velocity, own_best, leader, rng.random(position.shape), weights)
    return own_best[:size, leader]


def evolution(
    reward: Objective, size: int, rng: np.random.Generator, options: Options
) -> FloatArray:
    def losses(points: FloatArray) -> FloatArray:
        return -np.array(list(map(reward, points)))

    return de.evolve(losses, (0.0, 1.0), size, options.evaluations, rng)


def fitting_episodes(contest: Contest) -> Episodes:
    """Fewer than usual, since every candidate costs a copy of each."""
    count = max(math.ceil(_FITTING_STEPS / contest.episode_steps), _LEAST_FITTING_EPISODES)
    return replace(contest.fitter.episodes, count=min(count, contest.fitter.episodes.count))


def best_fixed_point(episodes: Episodes, progress: Progress) -> FloatArray:
    """The one action with the highest mean return, searched an entry at a time."""
    turn, wrapped = episodes.start(through_wrappers=True), episodes.wrapped
    assert isinstance(turn, Looped)
    assert wrapped is not None
    copiers = [turn.copier(place) for place in range(episodes.count)]
    tries, most_tries = list[tuple[float, FloatArray]](), _most_tries(wrapped)

    def loss(point: FloatArray) -> float:
        total = sum(_return_of(wrapped, new_copy(), point) for new_copy in copiers)
        tries.append((_ranked(total), point.copy()))
        progress(min(len(tries), most_tries), most_tries)
        return -tries[-1][0]

    start = min((np.full(wrapped.size, u) for u in (0.01, 0.03, 0.1, 0.3, 0.5, 0.9)), key=loss)
    for entry, count in enumerate(_choices(wrapped)):  # a line search needs a slope
        is_entry = np.arange(wrapped.size) == entry
        points = (np.where(is_entry, (i + 0.5) / count, start) for i in range(count))
        start = min(points, key=loss, default=start)
    settings = {"maxfev": _most_line_tries(wrapped), "xtol": 3e-3, "ftol": 1e-5}
    with np.errstate(all="ignore"):
        optimize.minimize(
            loss, start, method="Powell", bounds=[(0, 1)] * wrapped.size, options=settings
        )
    return max(tries, key=lambda each: each[0])[1]


def _choices(wrapped: WrappedId) -> list[int]:
    return [min(count, _MOST_CHOICES) for count in choice_counts(wrapped.action_space)]


def _most_line_tries(wrapped: WrappedId) -> int:
    return 300 + 40 * wrapped.size


def _most_tries(wrapped: WrappedId) -> int:
    return sum(_choices(wrapped)) + _most_line_tries(wrapped)


def require_fixed_affordable(contest: Contest) -> None:
    assert contest.episodes.wrapped is not None
    steps = fitting_episodes(contest).count * contest.episode_steps
    if (tries := steps * _most_tries(contest.episodes.wrapped)) > _MOST_FOR_METHOD:
        raise LeftOut(
            f"fitting it would take up to {tries:,} steps of the env, and so hours; the limit is "
            f"{_MOST_FOR_METHOD:,}"
        )


def _return_of(wrapped: WrappedId, env: Any, point: FloatArray) -> float:
    total = 0.0
    for _ in range(_MOST_FOR_EPISODE):
        _, reward, terminated, truncated, _ = env.step(wrapped.action_at(env, point))
        total += reward
        if terminated or truncated:
            break
    return total


def _ranked(reward: Any) -> float:
    return -math.inf if np.isnan(reward) else np.asarray(reward, float).item()
