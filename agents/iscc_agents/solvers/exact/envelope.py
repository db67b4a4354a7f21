"""Step 3: the best score that a set of lines `delay >= height - price loss` leaves possible."""

from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.goals import MAX_SENSING, MAX_UTILITY, Goal, score
from iscc_gym.model.compilation import subroutine
from iscc_gym.model.records import Record, Records, record

# The loss and delay are those at which the line touches the relaxed region that it was made for.
LINE = record(price=float, height_s=float, loss=float, delay_s=float)
ROUNDING = 1e-10  # of a height's terms: far above what float64 loses over a million users


class Peak(NamedTuple):
    score: float  # -inf if no point meets the goal's constraint
    loss: float
    delay_s: float
    price: float  # the envelope's slope there


@subroutine
def add_line(lines: Records, count: int, line: Record) -> int:
    """Add a line to the first `count`, in place, and return the new count.

    Lines are kept steepest first, and only those that are highest at some loss above zero.
    """
    at = count
    while at > 0 and (lines[at - 1].price, lines[at - 1].height_s) < (line.price, line.height_s):
        lines[at] = lines[at - 1]
        at -= 1
    lines[at] = line
    kept = 0
    for i in range(count + 1):
        if kept and lines[i].price == lines[kept - 1].price:
            continue
        while kept and _crossing(lines[kept - 1], lines[i]) <= (
            _crossing(lines[kept - 2], lines[kept - 1]) if kept > 1 else 0.0
        ):
            kept -= 1
        lines[kept] = lines[i]
        kept += 1
    return kept


@subroutine
def peak(lines: Records, goal: Goal) -> Peak:
    """The highest score on the envelope. The last line must be level."""
    best, stop = Peak(-np.inf, 1.0, lines[-1].height_s, 0.0), 0.0
    for i, line in enumerate(lines):
        start, stop = stop, min(_crossing(line, lines[i + 1]), 1.0) if i + 1 < lines.size else 1.0
        loss = start
        if goal.kind == MAX_UTILITY:
            eta = goal.value
            if eta < 0.5 and line.price > 0.0:  # otherwise U is highest at an end of the segment
                loss = (1.0 - eta - eta * line.height_s / line.price) / (1.0 - 2.0 * eta)
                loss = min(max(loss, start), stop)
        elif goal.kind == MAX_SENSING:
            if line.height_s > goal.value:
                loss = max((line.height_s - goal.value) / line.price, start)
        else:
            loss = max(1.0 - goal.value, 0.0)
        if start <= loss <= stop:
            delay_s = -np.inf
            for flatter in lines[i:]:  # the foot of a very steep line is lost in rounding
                delay_s = max(delay_s, flatter.height_s - flatter.price * loss)
            value = score(goal, 1.0 - loss, delay_s)
            if value > best.score:
                best = Peak(value, loss, delay_s, line.price)
    return best


@subroutine
def _crossing(steep: Record, flat: Record) -> float:
    return (steep.height_s - flat.height_s) / (steep.price - flat.price)
