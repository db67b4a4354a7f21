"""From a network's logits to an allocation, for NumPy arrays or, with `xp=torch`, tensors.

Good shares span three orders of magnitude, and a step in a logit changes a small share and a large
one alike.

The best tau_n often sits just below a join share, where one more user would take a part of the
backhaul and gain little by it. A smooth network cannot hit such an edge. So a network may give each
cell a smooth share and a *reach*, and the share drops to just below a join share if that is near
enough for the number of users it keeps out of the cloud.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from iscc_gym.model.equations import Real

LOGIT_BOUND = 12.0
LEAST_JOIN_SHARE = 1e-4  # what an observation shows for a lower one, and for "no such user"
JOIN_CLEARANCE = 1e-3  # below a join share, in its logarithm: more than float32 actions round by
LOGIT_OFFSET = -2.0  # logits of zero give every link about a ninth of its frame
BONUS_USERS = 3.0  # for a logit of 1


class Options(NamedTuple):
    """What each cell may do, [B, N, options]: keep its smooth share, or drop below a join share."""

    shares: Real
    scores: Real  # the highest is taken
    satellite: Real  # [B, 2]

    def taken(self) -> Real:
        """The allocation [B, N + 2], from NumPy arrays."""
        cells = np.take_along_axis(self.shares, self.scores.argmax(-1)[:, :, None], -1)
        return np.concatenate([cells[:, :, 0], self.satellite], -1)


def smooth_shares(logits: Real, xp: Any = np) -> Real:
    """[B, N + 2]: a sigmoid for each cell, and a softmax over backhaul, SUE uplink and sensing."""
    odds = xp.exp(logits.clip(-LOGIT_BOUND, LOGIT_BOUND) + LOGIT_OFFSET)
    cells, satellite = odds[:, :-2], odds[:, -2:]
    shares = [cells / (1 + cells), satellite / (1 + odds[:, -2:-1] + odds[:, -1:])]
    return xp.concatenate(shares, -1)


def cell_options(logits: Real, log_below: Real, xp: Any = np) -> Options:
    """Score a drop by d in ln(tau_n) that keeps m users out as m - d^2 / reach.

    `logits` [B, 2 N + 2] end with each cell's reach. `log_below` [B, N, 5] is the logarithm of
    each join share, less `JOIN_CLEARANCE`.

    A cell may have more join shares than are shown, and the best choice is often to keep all its
    users out. So 2 N more logits may add an option: a guess at how far below the lowest shown
    share the last one lies, in ln(tau_n), and a bonus for the users that a drop there keeps out.
    """
    num_cells = log_below.shape[1]
    shares = smooth_shares(logits[:, : num_cells + 2], xp)
    smooth = shares[:, :-2, None]
    more = logits[:, num_cells + 2 :, None].clip(-LOGIT_BOUND, LOGIT_BOUND)
    log_reach, depth, bonus = (more[:, i * num_cells : (i + 1) * num_cells] for i in range(3))
    if has_guess := depth.shape[1] > 0:
        log_below = xp.concatenate([log_below, log_below[:, :, -1:] - depth.clip(0, None)], -1)
    drop = xp.log(smooth) - log_below
    possible = (drop > 0) & (log_below > math.log(LEAST_JOIN_SHARE))
    scores = possible.cumsum(-1) - drop * drop * xp.exp(1 - log_reach) - 1e3 * ~possible
    if has_guess:
        scores[:, :, -1:] += BONUS_USERS * bonus
    return Options(
        shares=xp.concatenate([smooth, xp.exp(log_below)], -1),
        scores=xp.concatenate([0 * smooth, scores], -1),
        satellite=shares[:, -2:],
    )
