"""Global-best particle swarm optimisation: the paper's Algorithm 3, JSATPS."""

import math

import numpy as np

from iscc_agents.solvers.interrupts import interrupt_deferred
from iscc_agents.solvers.solution import Solution, SwarmSolution
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.inputs.values import as_number, as_whole, checked
from iscc_gym.model.allocation import fit_satellite_frame
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY, score_columns
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.model.subframes import MAX_SUBFRAMES
from iscc_gym.model.terms import terms_of

_PARTICLES, _ITERATIONS = 50, 100
_INERTIA, _LEARNING_FACTOR = 0.7298, 1.496  # Clerc and Kennedy's constriction
_REBOUND = -0.5  # a particle that kept its velocity would stick to the wall that it hit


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
) -> SwarmSolution:
    """The best allocation that a swarm finds. The same seed gives the same result.

    `cognitive` weighs the pull toward a particle's own best position, `social` toward the swarm's.
    A share that is put back on 0 or 1 has its velocity multiplied by `boundary_velocity`.
    With `subframes`, a particle is scored at a point near it whose shares are whole subframes.
    """
    batch = batch_of(problem)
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
        "particles", particles, 8 * ((4 if subframes else 3) * problem.num_cells + 12)
    )
    limits = math.inf, 0.0
    with interrupt_deferred():
        allocation, history = _fly(
            *batch[:4], problem.eta, limits, rng, particles, iterations, weights, subframes
        )
    return SwarmSolution._scored(problem, allocation, history=history)


def constrained_pso(
    problem: Problem, seed: int, *, delay_s: float = math.inf, radar_mi_bits: float = 0.0
) -> Solution:
    """The default swarm under a delay limit or an MI floor, which its result may fail to meet.

    A particle that meets them beats one that does not; of two that do not, the nearer wins.
    """
    batch, rng = batch_of(problem), np.random.default_rng(seed)
    limits = float(delay_s), float(radar_mi_bits)
    weights = _INERTIA, _LEARNING_FACTOR, _LEARNING_FACTOR, _REBOUND
    with interrupt_deferred():
        allocation, _ = _fly(
            *batch[:4], problem.eta, limits, rng, _PARTICLES, _ITERATIONS, weights, None
        )
    return Solution._scored(problem, allocation)


@compiled
def _fly(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: float,
    limits: tuple[float, float],
    rng: np.random.Generator,
    particles: int,
    iterations: int,
    weights: tuple[float, float, float, float],
    subframes: int | None,
) -> tuple[FloatArray, FloatArray]:
    terms, width = terms_of(cell_start, cells, tues, sues), cells.shape[2] + 2
    position, velocity = _scatter(rng, width, particles), _scatter(rng, width, particles)
    own_best = np.empty((width, particles))
    for n in range(width):
        for m in range(particles):  # head halfway to another random point
            velocity[n, m] = 0.5 * (velocity[n, m] - position[n, m])
    own_fitness, history, leader = np.empty(particles), np.empty(iterations + 1), 0
    for iteration in range(iterations + 1):
        if iteration:
            _move(position, velocity, own_best, leader, rng, weights)
        shares = position if subframes is None else _on_grid(position, subframes, rng)
        scores = score_columns(terms, eta, shares)
        for m in range(particles):
            miss = max(scores[DELAY_S, m] - limits[0], limits[1] - scores[RADAR_MI_BITS, m])
            fitness = -miss if miss > 0.0 else scores[UTILITY, m]
            if iteration == 0 or fitness > own_fitness[m]:
                own_fitness[m] = fitness
                for n in range(width):
                    own_best[n, m] = shares[n, m]
                if own_fitness[m] > own_fitness[leader]:
                    leader = m
        history[iteration] = own_fitness[leader]
    allocation = np.empty(width)
    for n in range(width):
        allocation[n] = own_best[n, leader]
    return allocation, history


@compiled
def _scatter(rng: np.random.Generator, width: int, particles: int) -> FloatArray:
    """[N + 2, particles], uniform over the feasible allocations."""
    shares = np.empty((width, particles))
    for m in range(particles):
        for n in range(width):
            shares[n, m] = rng.random()
        if shares[-2, m] + shares[-1, m] > 1.0:  # fold the square onto the triangle
            shares[-2, m], shares[-1, m] = 1.0 - shares[-2, m], 1.0 - shares[-1, m]
    return shares


@compiled
def _move(
    position: FloatArray,
    velocity: FloatArray,
    own_best: FloatArray,
    leader: int,
    rng: np.random.Generator,
    weights: tuple[float, float, float, float],
) -> None:
    inertia, cognitive, social, rebound = weights
    width, particles = position.shape
    noise = np.empty(particles)
    for n in range(width):
        for m in range(particles):
            noise[m] = rng.random() * 2.0**26
        swarm_best = own_best[n, leader]
        for m in range(particles):
            # Drawing costs as much as scoring, so the two halves of one draw's 53 bits serve as
            # the two independent factors.
            high = np.floor(noise[m])
            here = position[n, m]
            speed = (
                inertia * velocity[n, m]
                + cognitive * high * 2.0**-26 * (own_best[n, m] - here)
                + social * (noise[m] - high) * (swarm_best - here)
            )
            position[n, m] = min(max(here + speed, 0.0), 1.0)
            velocity[n, m] = speed if position[n, m] == here + speed else rebound * speed
    for m in range(particles):
        position[-2, m], position[-1, m] = fit_satellite_frame(position[-2, m], position[-1, m])


@compiled
def _on_grid(position: FloatArray, subframes: int, rng: np.random.Generator) -> FloatArray:
    """Round to whole subframes. One share is nudged first, so that a settled swarm looks around."""
    width, particles = position.shape
    shares, counts = np.empty((width, particles)), np.empty(width)
    for m in range(particles):
        link, nudge = int(rng.random() * width), 2.0 * rng.random() - 1.0
        for n in range(width):
            wanted = position[n, m] * subframes + nudge * (n == link)
            counts[n] = np.rint(min(max(0.0, wanted), subframes))
        while counts[-2] + counts[-1] > subframes:  # the one that gained more gives back
            gained = counts[-2] - counts[-1] - (position[-2, m] - position[-1, m]) * subframes
            counts[-2 if gained > 0.0 else -1] -= 1.0
        for n in range(width):
            shares[n, m] = counts[n] / subframes
    return shares
