"""The study's raw data: one number for each curve, point and draw."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from iscc_agents.comparison.report.tables import as_csv
from iscc_gym.model.batch import FloatArray


class Curve(NamedTuple):
    experiment: str
    method: str
    quantity: str


class Measurements:
    """A draw that missed its target is kept as the worst value, plus or minus infinity."""

    def __init__(self) -> None:
        self._values: dict[Curve, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, curve: Curve, x: float, value: float) -> None:
        """Append the next draw's value."""
        self._values[curve][x].append(float(value))

    def draws(self, curve: Curve, x: float) -> FloatArray:
        return np.array(self._values[curve][x])

    def median(self, curve: Curve, x: float) -> float:
        return float(_quantiles(self.draws(curve, x), [0.5])[0])

    def quartiles(self, curve: Curve) -> tuple[FloatArray, FloatArray]:
        """The points' x, and [3, points]: their lower quartiles, medians and upper quartiles."""
        xs = sorted(self._values[curve])
        rows = [_quantiles(self.draws(curve, x), [0.25, 0.5, 0.75]) for x in xs]
        return np.array(xs), np.array(rows).T

    def to_csv(self, experiments: tuple[str, ...], x_name: str) -> str:
        lines = [
            (*curve, x, draw, value)
            for curve, points in self._values.items()
            if curve.experiment in experiments
            for x, values in points.items()
            for draw, value in enumerate(values)
        ]
        return as_csv([*Curve._fields, x_name, "draw", "value"], lines)


def _quantiles(values: FloatArray, levels: list[float]) -> FloatArray:
    """Midpoints of the nearest two values. NumPy's interpolation turns infinity into NaN."""
    below, above = (np.quantile(values, levels, method=side) for side in ("lower", "higher"))
    return (below + above) / 2
