"""Drift-plus-penalty around `ao`: each step is solved with prices on undone work and on energy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iscc_agents.comparison.methods.method import Context, FittedActor
from iscc_agents.rollout.actors import Actor
from iscc_agents.rollout.runners import Runner
from iscc_agents.solvers.alternating import alternating_search
from iscc_agents.solvers.search_space import ActionSpace, action_objective
from iscc_gym import Config, Problem, Scenario, Users
from iscc_gym.model import energy
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.problem import step_of
from iscc_gym.model.rewards import reward_function

_SWEEPS, _ROUGH_SWEEPS = 8, 3
_LEAST_RESERVE = 1e-3  # of the capacity, so that an empty battery has a finite cost
_FITTING_EPISODES, _MOST_TRIES, _FIRST_FACTOR = 8, 24, 1.4


class Prices(NamedTuple):
    """The defaults were tuned on ISCC-Battery-v0, on seeds that no command draws."""

    work: float = 1.1  # of one Mbit that every user leaves undone
    energy: float = 1.2  # of a full battery for every user, when the reserve is one
    long_queue_bits: float = 8e6  # work costs twice as much in such a queue
    exponent: float = 1.75  # energy's price falls as this power of the reserve
    harvest_steps: float = 3.0  # the reserve is the charge and so many steps' expected harvest


def uses_prices(scenario: Scenario) -> bool:
    return bool(scenario.episode.layout.blocks) or scenario.episode.has_battery


def later_cost(problem: Problem, config: Config, prices: Prices) -> Callable[[Users], FloatArray]:
    """What the queues and charges that a step leaves are taken to cost in later steps."""
    battery, step_s, capacity_j = config.battery, config.traffic.step_s, config.battery.capacity_j
    if capacity_j is not None:
        state = step_of(problem).state
        charge_j, peak_w, sun = (state[name][0] for name in ("battery_j", "peak_harvest_w", "sun"))
        memory = (1 - 2 * battery.switch_probability) ** np.arange(1, prices.harvest_steps + 1)
        gain_j, ahead_j = (
            energy.harvested_j(peak_w, chance, battery.shade_factor, step_s)
            for chance in (sun, 0.5 + (sun - 0.5) * memory.mean())
        )
        expected_j = prices.harvest_steps * ahead_j + _LEAST_RESERVE * capacity_j

    def cost(users: Users) -> FloatArray:
        left_bits = users.bits * (1 - users.done_share)
        total = prices.work / 1e6 * left_bits * (1 + left_bits / (2 * prices.long_queue_bits))
        if capacity_j is not None:
            task_j = users.energy_j()
            spent_j = energy.spent_j(task_j, users.power_w, users.sensing_share, step_s, charge_j)
            after_j = energy.next_charge_j(charge_j, spent_j, gain_j, capacity_j)
            worth = prices.energy / (prices.exponent - 1)
            total += worth * ((after_j + expected_j) / capacity_j) ** (1 - prices.exponent)
        return total.mean(axis=-1)

    return cost


def price_actor(scenario: Scenario, prices: Prices, sweeps: int = _SWEEPS) -> Actor:
    config, layout = scenario.config, scenario.episode.layout
    space = ActionSpace(layout)

    def act(runner: Runner) -> Any:
        reward, points = reward_function(config.reward), []
        for row, problem in zip(runner.rows, runner.problems(), strict=True):
            cost = later_cost(problem, config, prices)
            objective = action_objective(problem, layout, lambda x, cost=cost: reward(x) - cost(x))  # type: ignore[misc]
            rng = np.random.default_rng([row, runner.step])
            points.append(alternating_search(space, objective, rng, sweeps, starts=1))
        return layout.action_at(np.array(points))

    return Actor(act)


def fit_price_controller(context: Context) -> FittedActor:
    """Each of the two prices is raised or lowered, by growing factors, while that helps."""
    scenario, fitter = context.scenario, context.fitter
    count, scores = min(_FITTING_EPISODES, fitter.episodes.count), dict[Prices, float]()

    def score(prices: Prices) -> float:
        if prices not in scores:
            scores[prices] = fitter.mean_score(price_actor(scenario, prices, _ROUGH_SWEEPS), count)
            context.progress(len(scores), 2 * _MOST_TRIES)
        return scores[prices]

    best = Prices()
    # Both first, since another reward may have another scale.
    moves = [(1, 1), (1, 0), (0, 1)] if scenario.episode.has_battery else [(1, 0)]
    for of_work, of_energy in moves:
        start = best
        for factor in (_FIRST_FACTOR, 1 / _FIRST_FACTOR):
            while len(scores) < _MOST_TRIES and (best == start or (best > start) == (factor > 1)):
                tried = best._replace(
                    work=best.work * factor**of_work, energy=best.energy * factor**of_energy
                )
                if score(tried) <= score(best):
                    break
                best, factor = tried, factor**1.5
    note = (
        "Drift-plus-penalty. It maximises each step's reward by alternating optimisation, but "
        "pays a price for the work that it leaves undone and for any energy that it takes from a "
        f"battery. The prices were tuned on {count} other episodes."
    )
    of_battery = f" and {best.energy:.3g} for energy" * scenario.episode.has_battery
    return FittedActor(price_actor(scenario, best), note, f"{best.work:.3g} for work{of_battery}")
