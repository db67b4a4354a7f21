"""Step 3: which line to add next, and when more lines can no longer rule a region out."""

from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.envelope import Peak
from iscc_agents.solvers.exact.goals import MAX_UTILITY, Goal, allowance, fair_price
from iscc_gym.model.compilation import inlined, subroutine
from iscc_gym.model.records import Records

NONE = -1  # in place of an index
MAX_NEW_LINES = 40  # for one region, which usually takes two or three

_MAX_PRICE = 1e200  # leaves room to multiply without overflow
_FIRST_PRICE = 1e-3  # of the delay, to get away from a price of zero
_GROWTH = 1.2  # squared at each line, to cross many decades
_DISTINCT = 1.02  # a line within this factor of another's price would add little
_COARSEST = 0.01  # in score: however poor the best so far, a bound is made this accurate


class NextLine(NamedTuple):
    is_done: bool
    price: float  # of the next line, unless it is done
    near: int  # the two new lines that touch on either side of the peak, the nearer first
    far: int
    tolerance_s: float  # by how much the lines may fall short of the relaxed region


@subroutine
def wanted_price(goal: Goal, top: Peak) -> float:
    """The slope of the line most likely to cut off the envelope's peak."""
    if goal.kind == MAX_UTILITY:
        return min(fair_price(goal.value, 1.0 - top.loss, top.delay_s), _MAX_PRICE)
    return top.price


@subroutine
def next_line(goal: Goal, top: Peak, new: Records, cutoff: float) -> NextLine:
    """What to do after a region's `new` lines have brought its envelope down to `top`."""
    if top.score <= cutoff:
        return NextLine(True, new[-1].price, new.size - 1, new.size - 1, 0.0)

    # Lines lie below the relaxed frontier, and chords between their touching points above it.
    # Once a chord gets halfway from the cutoff to the bound, more lines cannot close the gap.
    drop = min(0.5 * (top.score - cutoff), _COARSEST)
    more_loss, more_s = allowance(goal, 1.0 - top.loss, top.delay_s, drop)
    loss, weight = top.loss + more_loss, 0.0
    left, right = _neighbours(new, loss)
    if left != NONE and right != NONE:
        weight = (loss - new[left].loss) / (new[right].loss - new[left].loss)
    near, far = left if left != NONE else right, right if right != NONE else left
    chord_s = new[near].delay_s + weight * (new[far].delay_s - new[near].delay_s)
    is_done = left != NONE and chord_s <= top.delay_s + more_s

    price, growth = wanted_price(goal, top), np.power(_GROWTH, 2.0 ** (new.size - 1))
    if left == NONE:  # every line touches at more loss, so go steeper
        steeper = new[right].price * growth if new[right].price else _FIRST_PRICE * top.delay_s
        price = min(max(price, steeper), _MAX_PRICE)
    elif right == NONE:
        price = min(price, new[left].price / growth)
    elif not _DISTINCT * new[right].price < price < new[left].price / _DISTINCT:
        price = (new[left].delay_s - new[right].delay_s) / (new[right].loss - new[left].loss)
        is_done |= not new[right].price < price < new[left].price
    near, far = (far, near) if weight > 0.5 else (near, far)
    return NextLine(is_done, price, near, far, more_s + new[-1].price * more_loss)


@inlined
def _neighbours(lines: Records, loss: float) -> tuple[int, int]:
    """The line that touches nearest at or below `loss`, and the one nearest above it."""
    left = right = NONE
    for i, line in enumerate(lines):
        if line.loss <= loss:
            if left == NONE or line.loss >= lines[left].loss:
                left = i
        elif right == NONE or line.loss <= lines[right].loss:
            right = i
    return left, right
