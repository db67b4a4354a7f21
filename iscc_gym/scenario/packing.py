"""From values that broadcast to [B, items] to the packed arrays of a `Batch`."""

import numpy as np

from iscc_gym.model.batch import SUE_FIELDS, FloatArray
from iscc_gym.model.compilation import compiled, subroutine

_OPEN = np.full((1, 1), np.nan)
_MOST_FIELDS = len(SUE_FIELDS)


def packed(fields: tuple[str, ...], count: int, items: int, **values: FloatArray) -> FloatArray:
    """[count, fields, items]; a field that is not given is NaN, for a process to fill in.

    Writing memory once and in order is several times faster than assigning field by field.
    """
    table = np.empty((count, len(fields), items))
    sources = [np.ascontiguousarray(values.get(field, _OPEN)) for field in fields]
    padding = [_OPEN] * (_MOST_FIELDS - len(fields))  # each length of tuple would be compiled anew
    _fill_table((*sources, *padding), table)
    return table


@compiled
def _fill_table(sources: tuple[FloatArray, ...], table: FloatArray) -> None:
    _copy_rows(sources, table)  # counting references to each source would double the time


@subroutine
def _copy_rows(sources: tuple[FloatArray, ...], table: FloatArray) -> None:
    for b in range(len(table)):
        for field in range(table.shape[1]):
            values = sources[field]
            source, row = values[min(b, len(values) - 1)], table[b, field]
            if source.size == 1:
                value = source[0]
                for k in range(row.size):
                    row[k] = value
            else:
                for k in range(row.size):
                    row[k] = source[k]
