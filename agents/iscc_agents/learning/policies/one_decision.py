"""The shared network's action for a single observation, in one compiled call.

On so little data, NumPy spends nine tenths of its time between operations. This file therefore
repeats `networks.shared_logits` and `model.logits`, and a test holds it equal to them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_agents.learning.policies import networks
from iscc_gym.model.batch import IntArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.logits import (
    BONUS_USERS,
    LEAST_JOIN_SHARE,
    LOGIT_BOUND,
    LOGIT_OFFSET,
)

Floats = NDArray[np.float32]


class _Layers(NamedTuple):
    """Where each layer's row is in a table of (start, inputs, outputs)."""

    cell_in: int
    global_in: int
    size_in: int
    encode: int
    context_in: int
    context: int
    context_out: int
    decode_in: int
    decode: int
    satellite: int
    cell_out: int
    satellite_out: int
    log_below_joins: int


_AT = _Layers(*range(len(_Layers._fields)))
_SHARE, _REACH, _DEPTH, _BONUS = range(4)  # a cell's logits


class OneDecision:
    """Holds the weights in one array, since each argument of a compiled call costs time."""

    def __init__(
        self, weights: networks.Weights, log_below_joins: Callable[[Any, int], Any], counts: bool
    ) -> None:
        width, self._cell_size = weights["cell_in.weight"].shape
        self._global_size, self._counts = weights["global_in.weight"].shape[1], counts
        # The join shares are linear in a cell's block, so they can be read off as one more layer.
        origin = log_below_joins(np.zeros((1, self._cell_size)), 1)[0, 0]
        slopes = log_below_joins(np.eye(self._cell_size), 1)[:, 0] - origin
        weights = {
            "size_in.weight": np.zeros((width, _size_inputs(0).size)),  # unless it is `sized`
            "size_in.bias": np.zeros(width),
            "log_below_joins.weight": slopes.T,
            "log_below_joins.bias": origin,
            **weights,
        }
        layers = [np.vstack([weights[f"{n}.weight"].T, weights[f"{n}.bias"]]) for n in _AT._fields]
        starts = np.cumsum([0, *(layer.size for layer in layers[:-1])])
        self._table = np.column_stack([starts, np.array([x.shape for x in layers]) - [1, 0]])
        self._values = np.concatenate([layer.ravel() for layer in layers], dtype=np.float32)

    def __call__(self, observation: Floats) -> NDArray[Any] | None:
        """The action, or None if the observation [size] has a wrong size or is not finite."""
        cells, extra = divmod(observation.size - self._global_size, self._cell_size)
        if extra or cells < 0:
            return None
        arguments = self._values, self._table, observation.copy(), _size_inputs(cells)
        found = _decide(*arguments, self._counts)
        if not found.size:
            return None
        return found.reshape(cells + 2, -1).argmax(-1) if self._counts else found


@functools.lru_cache(maxsize=256)
def _size_inputs(cells: int) -> Floats:
    return np.array([networks.size_inputs(cells)], np.float32)


@compiled
def _decide(
    values: Floats, table: IntArray, observation: Floats, size: Floats, counts: bool
) -> Floats:
    """The action, or with `counts` its logits; nothing if the observation is not finite."""
    for entry in observation:
        if not math.isfinite(entry):
            return np.empty(0, np.float32)
    cell_size, global_size = table[_AT.cell_in, 1], table[_AT.global_in, 1]
    edge = observation.size - global_size
    cells = observation[:edge].reshape(edge // cell_size, cell_size)
    overall = observation[edge:].reshape(1, global_size)

    def layer(at: int, inputs: Floats) -> Floats:
        return _linear(values, table[at], inputs)

    first = layer(_AT.cell_in, cells)
    _add(first, layer(_AT.global_in, overall))
    _add(first, layer(_AT.size_in, size))
    encoded = _relu(layer(_AT.encode, _relu(first)))
    context = _relu(layer(_AT.context_in, _mean_and(encoded, overall)))
    context = _relu(layer(_AT.context, context))
    decoded = layer(_AT.decode_in, encoded)
    _add(decoded, layer(_AT.context_out, context))
    _add(decoded, first)
    decoded = _relu(layer(_AT.decode, _relu(decoded)))
    satellite = _relu(layer(_AT.satellite, _mean_and(decoded, context)))
    per_cell, satellite = layer(_AT.cell_out, decoded), layer(_AT.satellite_out, satellite)

    out = np.empty(per_cell.size + satellite.size if counts else len(cells) + 2, np.float32)
    if counts:
        for i in range(out.size):
            out[i] = per_cell.flat[i] if i < per_cell.size else satellite[0, i - per_cell.size]
        return out
    log_below = layer(_AT.log_below_joins, cells)
    for n in range(len(cells)):
        out[n] = 2.0 * _cell_share(per_cell[n], log_below[n]) - 1.0
    backhaul, sues = _odds(satellite[0, 0]), _odds(satellite[0, 1])
    out[-2] = 2.0 * backhaul / (1.0 + backhaul + sues) - 1.0
    out[-1] = 2.0 * sues / (1.0 + backhaul + sues) - 1.0
    return out


@compiled
def _linear(values: Floats, place: IntArray, inputs: Floats) -> Floats:
    start, size_in, size_out = place[0], place[1], place[2]
    stop = start + size_in * size_out
    outputs = np.dot(inputs, values[start:stop].reshape(size_in, size_out))
    _add(outputs, values[stop : stop + size_out].reshape(1, size_out))
    return outputs


@subroutine
def _add(rows: Floats, more: Floats) -> None:
    """In place; `more` has one row for all, or one for each."""
    for n in range(len(rows)):
        row, added = rows[n], more[min(n, len(more) - 1)]
        for i in range(row.size):
            row[i] += added[i]


@compiled
def _relu(rows: Floats) -> Floats:
    """In place."""
    flat = rows.reshape(rows.size)
    for i in range(flat.size):
        flat[i] = max(flat[i], np.float32(0.0))
    return rows


@compiled
def _mean_and(rows: Floats, more: Floats) -> Floats:
    """One row: the mean of `rows`, followed by `more`."""
    width, part = rows.shape[1], np.float32(1.0 / max(len(rows), 1))
    joined = np.empty((1, width + more.size), np.float32)
    for i in range(joined.size):
        joined[0, i] = 0.0 if i < width else more[0, i - width]
    for n in range(len(rows)):
        for i in range(width):
            joined[0, i] += part * rows[n, i]
    return joined


@subroutine
def _bounded(logit: float) -> float:
    return min(max(logit, -LOGIT_BOUND), LOGIT_BOUND)


@subroutine
def _odds(logit: float) -> float:
    return math.exp(_bounded(logit) + LOGIT_OFFSET)


@subroutine
def _cell_share(logits: Floats, log_below: Floats) -> float:
    """The option of `cell_options` with the highest score, from one cell's logits."""
    odds, inverse_reach = _odds(logits[_SHARE]), math.exp(1.0 - _bounded(logits[_REACH]))
    share, best_score, kept_out = odds / (1.0 + odds), 0.0, 0
    log_smooth, has_guess = math.log(share), logits.size > _DEPTH
    for option in range(log_below.size + has_guess):
        if option < log_below.size:
            log_share, bonus = log_below[option], 0.0
        else:
            log_share = log_below[-1] - max(_bounded(logits[_DEPTH]), 0.0)
            bonus = BONUS_USERS * _bounded(logits[_BONUS])
        if math.log(LEAST_JOIN_SHARE) < log_share < log_smooth:
            kept_out += 1
            score = kept_out + bonus - (log_smooth - log_share) ** 2 * inverse_reach
            if score > best_score:
                share, best_score = math.exp(log_share), score
    return share
