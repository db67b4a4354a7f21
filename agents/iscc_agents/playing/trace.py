"""The record of played episodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iscc_gym.model.batch import FloatArray

_SAME_SHARE = 1e-3  # LogitAction's least reach moves a share by less

Columns = dict[str, Any]
"""Arrays by name, with a row for each episode."""


class Trace(dict[str, FloatArray]):
    """Arrays [steps, episodes, ...]: the entries of our env's `info`, and these.

    - `reward`: what the episodes are scored by.
    - `own_reward` and `id_reward`: beneath an id's wrappers and, if they were used, above them.
    - `asked_allocation`: what a method chose, if wrappers had to turn that into `allocation`.
    - `utility_per_user` and `user_delay_s`: only if the episodes were played in detail.

    After an episode's end its reward is 0, and all else is NaN.
    """

    @property
    def returns(self) -> FloatArray:
        return self["reward"].sum(axis=0)

    @property
    def lengths(self) -> Any:
        """[episodes]: the number of steps."""
        return np.isfinite(self["own_reward"]).sum(axis=0)

    @property
    def is_altered(self) -> bool:
        """Whether wrappers made the env play other allocations than those that were chosen."""
        if not {"asked_allocation", "allocation"} <= self.keys():
            return False
        return bool((np.abs(self["asked_allocation"] - self["allocation"]) > _SAME_SHARE).any())

    def per_step(self, name: str) -> FloatArray:
        """[episodes]: the mean over each episode's steps."""
        return np.ma.masked_where(np.isnan(self[name]), self[name]).mean(axis=0).filled(np.nan)

    def rows(self, rows: range) -> "Trace":
        return Trace({name: values[:, rows.start : rows.stop] for name, values in self.items()})

    @classmethod
    def of_steps(cls, steps: Sequence[tuple[Any, Columns]], count: int) -> "Trace":
        """From each step's columns, and the places among `count` episodes that they are for."""
        return cls._filled((len(steps), count), [((t, at), c) for t, (at, c) in enumerate(steps)])

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        """Side by side."""
        blocks, count = [], 0
        for part in parts:
            steps, episodes = part["reward"].shape
            blocks.append(((slice(steps), slice(count, count + episodes)), part))
            count += episodes
        return cls._filled((max(len(part["reward"]) for part in parts), count), blocks)

    @classmethod
    def _filled(
        cls, shape: tuple[int, int], blocks: Sequence[tuple[Any, Mapping[str, Any]]]
    ) -> "Trace":
        trace = cls(reward=np.zeros(shape))
        for place, columns in blocks:
            for name, values in columns.items():
                if name not in trace:
                    each = values.shape[columns["reward"].ndim :]
                    trace[name] = np.full(shape + each, np.nan, np.result_type(values, np.float32))
                trace[name][place] = values
        return trace
