"""What a search maximises: a score of loss and delay, on a logarithmic scale."""

from typing import NamedTuple

import numpy as np

from iscc_gym.model.compilation import subroutine

MAX_UTILITY, MAX_SENSING, MIN_DELAY = range(3)

_LITTLE_MI = 1e-3  # keeps the score of a feasible allocation that senses nothing finite


class Goal(NamedTuple):
    kind: int
    value: float  # by kind: eta, the delay limit in seconds, or the MI floor as a share of the most


@subroutine
def score(goal: Goal, sensed: float, delay_s: float) -> float:
    """Higher is better. `sensed` is 1 - loss. The goal's constraint is not checked."""
    if goal.kind == MAX_UTILITY:
        return goal.value * np.log(sensed) - (1.0 - goal.value) * np.log(delay_s)
    if goal.kind == MAX_SENSING:
        return np.log(sensed + _LITTLE_MI)
    return -np.log(delay_s)


@subroutine
def allowance(goal: Goal, sensed: float, delay_s: float, drop: float) -> tuple[float, float]:
    """The extra loss and delay that lower the score by a small `drop`, within the constraint."""
    if goal.kind == MAX_UTILITY:
        return 0.0, drop * delay_s / (1.0 - goal.value)
    if goal.kind == MAX_SENSING:
        return drop * (sensed + _LITTLE_MI), 0.0
    return 0.0, drop * delay_s


@subroutine
def fair_price(eta: float, sensed: float, delay_s: float) -> float:
    """The slope of the utility's level curve: the price at which no trade changes U."""
    return eta / (1.0 - eta) * delay_s / sensed
