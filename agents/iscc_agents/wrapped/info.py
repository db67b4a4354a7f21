"""The numbers in the `info` of a user's env, which a table shows in the place of ours."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from iscc_agents.rollout.trajectories import UNWRAPPED_REWARD, Columns, Trajectories

_PREFIX = "_info:"  # keeps them apart from the columns of the env inside the wrappers
_FLOAT32 = 1e-6  # the relative rounding of a number that a wrapper only converted


def info_columns(infos: Sequence[Mapping[Any, Any]]) -> Columns:
    """For one step of several episodes; NaN where an episode lacks an entry."""
    rows = [{key: float(x) for key, x in info.items() if _is_number(x)} for info in infos]
    keys = dict.fromkeys(key for row in rows for key in row)
    return {f"{_PREFIX}{key}": np.array([row.get(key, np.nan) for row in rows]) for key in keys}


class WrapperEntries(NamedTuple):
    columns: dict[str, str]  # of the trajectories, by the name of each changed or added entry
    replace_ours: bool  # then the env inside the wrappers is not what the user measures


def wrapper_entries(runs: Sequence[Trajectories]) -> WrapperEntries:
    entries, is_replaced = {}, False
    for run in runs:
        for column in (each for each in run if each.startswith(_PREFIX)):
            name, is_given = column.removeprefix(_PREFIX), ~np.isnan(run[column])
            is_ours = name in run and run[name].shape == run[UNWRAPPED_REWARD].shape
            if not (
                is_ours and np.allclose(run[column][is_given], run[name][is_given], _FLOAT32, 0)
            ):
                entries[name] = column
                is_replaced |= is_ours or f"{_PREFIX}delay_s" not in run  # a new `info` altogether
    return WrapperEntries(entries, is_replaced)


def _is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "fiub"
    return isinstance(value, numbers.Real)
