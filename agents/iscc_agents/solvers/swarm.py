"""Global-best particle swarm optimisation: the paper's Algorithm 3, JSATPS."""

import math

import numpy as np

from iscc_agents.solvers.solution import Solution, SwarmSolution
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.inputs.values import as_number, as_whole, checked
from iscc_gym.model.allocation import fit_satellite_frame
from iscc_gym.model.batch import Batch, FloatArray, IntArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY, score_columns
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.model.rewards import Reward, RewardSource
from iscc_gym.model.subframes import MAX_SUBFRAMES
from iscc_gym.model.terms import terms_of

_PARTICLES, _ITERATIONS = 50, 100
_INERTIA, _LEARNING_FACTOR = 0.7298, 1.496  # Clerc and Kennedy's constriction
_REBOUND = -0.5  # a particle that kept its velocity would stick to the wall that it hit
_DRAWS_AT_ONCE = 2**16  # random numbers for one compiled call, after which Ctrl-C is noticed

_Weights = tuple[float, float, float, float]  # inertia, cognitive, social, rebound


def pso(
    problem: Problem,
    seed: int = 0,
    *,
    particles: int = _PARTICLES,
    iterations: int = _ITERATIONS,
    inertia: float = _INERTIA,
    cognitive: float = _LEARNING_FACTOR,
    social: float = _LEARNING_FACTOR,
    boundary_velocity: float = _REBOUND,
    subframes: int | None = None,
    reward: RewardSource | None = None,
) -> SwarmSolution:
    """The best allocation that a swarm finds. The same seed gives the same result.

    Args:
        problem: the network with its tasks.
        seed: of the swarm's random numbers.
        particles: how many allocations are scored at a time.
        iterations: how often they move.
        inertia: the share of its velocity that a particle keeps.
        cognitive: the pull toward a particle's own best position.
        social: the pull toward the swarm's best position.
        boundary_velocity: the factor on the velocity of a share that is put back on 0 or 1.
        subframes: score each particle at a point near it whose shares are whole subframes.
        reward: a function of `iscc_gym.Users` to maximise in the place of the utility, or its path
            as `"module:name"` or `"file.py:name"`. It is called once for the whole swarm.

    Returns:
        The best allocation found, with `.reward` if one was given. `.history`,
        `[iterations + 1]`, is the best utility or reward of the first swarm and after each move.

    Raises:
        ValueError: for an argument out of range, or a reward that fails or is not finite.

    Example:
        >>> import gymnasium as gym
        >>> import iscc_gym
        >>> from iscc_agents.solvers import pso
        >>> env = gym.make("ISCC-Small-v0")
        >>> _ = env.reset(seed=0)
        >>> def fair(users):
        ...     return -users.delay_s.max(axis=-1)
        >>> problem = env.unwrapped.problem
        >>> usual = iscc_gym.per_user(problem, pso(problem).allocation)
        >>> bool(pso(problem, reward=fair).reward > fair(usual))
        True
    """
    batch, own = batch_of(problem), Reward.own(reward)
    rng = np.random.default_rng(checked("seed", as_whole, seed, 0, 2**64))
    particles = checked("particles", as_whole, particles, 1, 10**9)
    iterations = checked("iterations", as_whole, iterations, 0, 10**7)
    weights = (
        checked("inertia", as_number, inertia, 0, 1),
        checked("cognitive", as_number, cognitive, 0, 10),
        checked("social", as_number, social, 0, 10),
        checked("boundary_velocity", as_number, boundary_velocity, -1, 1),
    )
    if subframes is not None:
        subframes = checked("subframes", as_whole, subframes, 1, MAX_SUBFRAMES)
    check_batch_memory(
        "particles", particles, 8 * ((5 if subframes else 4) * problem.num_cells + 18)
    )
    swarm = _Swarm(batch, rng, particles, weights, subframes)
    history = swarm.follow_reward(own, iterations) if own else swarm.follow_utility(iterations)
    return SwarmSolution._scored(problem, swarm.best(), own, history=history)


def constrained_pso(
    problem: Problem, seed: int, *, delay_s: float = math.inf, radar_mi_bits: float = 0.0
) -> Solution:
    """The default swarm under a delay limit or an MI floor, which its result may fail to meet.

    A particle that meets them beats one that does not; of two that do not, the nearer wins.
    """
    weights = _INERTIA, _LEARNING_FACTOR, _LEARNING_FACTOR, _REBOUND
    swarm = _Swarm(batch_of(problem), np.random.default_rng(seed), _PARTICLES, weights, None)
    swarm.follow_utility(_ITERATIONS, (float(delay_s), float(radar_mi_bits)))
    return Solution._scored(problem, swarm.best())


class _Swarm:
    """Its arrays are [N + 2, particles]. In each round it is scored, remembers, and moves."""

    def __init__(
        self,
        batch: Batch,
        rng: np.random.Generator,
        particles: int,
        weights: _Weights,
        subframes: int | None,
    ) -> None:
        self._batch, self._rng, self._weights, self._subframes = batch, rng, weights, subframes
        width = batch.cells.shape[2] + 2
        self._position, goal = _scatter(rng, width, particles), _scatter(rng, width, particles)
        self._velocity = 0.5 * (goal - self._position)  # halfway to another random point
        self._own_best, self._own_fitness = self._position.copy(), np.full(particles, -np.inf)
        self._leader = 0
        # A round's random numbers: two rows for `_on_grid` if it is used, then those of `_move`.
        self._noise_shape = (width + (2 if subframes else 0), particles)

    def best(self) -> FloatArray:
        return self._own_best[:, self._leader].copy()

    def follow_utility(
        self, iterations: int, limits: tuple[float, float] = (math.inf, 0.0)
    ) -> FloatArray:
        """Returns the best fitness after each round. `limits` are the most delay and least MI."""
        history = np.empty(iterations + 1)
        rounds = max(_DRAWS_AT_ONCE // math.prod(self._noise_shape), 1)
        state = self._position, self._velocity, self._own_best, self._own_fitness
        for first in range(0, history.size, rounds):
            part = history[first : first + rounds]
            noise = self._rng.random((part.size, *self._noise_shape))
            rules = limits, self._weights, self._subframes
            self._leader = _fly(*self._batch, *state, self._leader, *rules, noise, part)
        return history

    def follow_reward(self, reward: Reward, iterations: int) -> FloatArray:
        """The rounds of `_fly`, in Python so that they can call the user's function."""
        history, position, own_best = np.empty(iterations + 1), self._position, self._own_best
        for i in range(history.size):
            noise = self._rng.random(self._noise_shape)
            shares = _on_grid(position, self._subframes, noise) if self._subframes else position
            fitness = reward.score(self._batch, shares.T)["reward"]
            self._leader = _remember(shares, fitness, own_best, self._own_fitness, self._leader)
            history[i] = self._own_fitness[self._leader]
            _move(position, self._velocity, own_best, self._leader, noise, self._weights)
        return history


def _scatter(rng: np.random.Generator, width: int, particles: int) -> FloatArray:
    """[N + 2, particles], uniform over the feasible allocations."""
    shares = rng.random((particles, width)).T.copy()
    satellite = shares[-2:]
    np.subtract(1.0, satellite, out=satellite, where=satellite.sum(axis=0) > 1.0)  # fold the square
    return shares


@compiled
def _fly(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: FloatArray,
    position: FloatArray,
    velocity: FloatArray,
    own_best: FloatArray,
    own_fitness: FloatArray,
    leader: int,
    limits: tuple[float, float],
    weights: _Weights,
    subframes: int | None,
    noise: FloatArray,
    history: FloatArray,
) -> int:
    """One round for each entry of `history`. Returns the leader."""
    terms, fitness = terms_of(cell_start, cells, tues, sues), np.empty(own_fitness.size)
    for i in range(history.size):
        shares = position if subframes is None else _on_grid(position, subframes, noise[i])
        scores = score_columns(terms, eta[0], shares)
        for m in range(fitness.size):
            miss = max(scores[DELAY_S, m] - limits[0], limits[1] - scores[RADAR_MI_BITS, m])
            fitness[m] = -miss if miss > 0.0 else scores[UTILITY, m]
        leader = _remember(shares, fitness, own_best, own_fitness, leader)
        history[i] = own_fitness[leader]
        _move(position, velocity, own_best, leader, noise[i], weights)
    return leader


@compiled
def _remember(
    shares: FloatArray,
    fitness: FloatArray,
    own_best: FloatArray,
    own_fitness: FloatArray,
    leader: int,
) -> int:
    """Keep each particle's best position. Returns the particle that has the best of all."""
    for m in range(fitness.size):
        if fitness[m] > own_fitness[m]:
            own_fitness[m] = fitness[m]
            for n in range(len(shares)):
                own_best[n, m] = shares[n, m]
            if own_fitness[m] > own_fitness[leader]:
                leader = m
    return leader


@compiled
def _move(
    position: FloatArray,
    velocity: FloatArray,
    own_best: FloatArray,
    leader: int,
    noise: FloatArray,
    weights: _Weights,
) -> None:
    inertia, cognitive, social, rebound = weights
    width, particles = position.shape
    for n in range(width):
        draws, swarm_best = noise[len(noise) - width + n], own_best[n, leader]
        for m in range(particles):
            # Drawing costs as much as scoring, so the two halves of one draw's 53 bits serve as
            # the two independent factors.
            draw = draws[m] * 2.0**26
            high = np.floor(draw)
            here = position[n, m]
            speed = (
                inertia * velocity[n, m]
                + cognitive * high * 2.0**-26 * (own_best[n, m] - here)
                + social * (draw - high) * (swarm_best - here)
            )
            position[n, m] = min(max(here + speed, 0.0), 1.0)
            velocity[n, m] = speed if position[n, m] == here + speed else rebound * speed
    for m in range(particles):
        position[-2, m], position[-1, m] = fit_satellite_frame(position[-2, m], position[-1, m])


@compiled
def _on_grid(position: FloatArray, subframes: int, noise: FloatArray) -> FloatArray:
    """Round to whole subframes. One share is nudged first, so that a settled swarm looks around."""
    width, particles = position.shape
    shares, counts, draws = np.empty((width, particles)), np.empty(width), noise.ravel()
    for m in range(particles):
        link, nudge = int(draws[2 * m] * width), 2.0 * draws[2 * m + 1] - 1.0
        for n in range(width):
            wanted = position[n, m] * subframes + nudge * (n == link)
            counts[n] = np.rint(min(max(0.0, wanted), subframes))
        while counts[-2] + counts[-1] > subframes:  # the one that gained more gives back
            gained = counts[-2] - counts[-1] - (position[-2, m] - position[-1, m]) * subframes
            counts[-2 if gained > 0.0 else -1] -= 1.0
        for n in range(width):
            shares[n, m] = counts[n] / subframes
    return shares
