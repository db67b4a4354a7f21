"""From values that broadcast to [B, items] to the packed arrays of a `Batch`."""

import sys

import numpy as np

from iscc_gym.model.batch import SUE_FIELDS, FloatArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.lanes import prefer_wide_registers

_LEAVE = np.empty((0, 0))  # in the place of a field's values
_MOST_FIELDS = len(SUE_FIELDS)


class Packer:
    """Makes tables [count, fields, items] for draws of one config.

    Over half of a table is the same in every draw, and a large batch waits on memory. So once
    nothing else refers to the last table, it is used again, and only what was drawn is written.
    """

    def __init__(self, fields: tuple[str, ...], items: int, may_reuse: bool) -> None:
        self._fields, self._items, self._may_reuse = fields, items, may_reuse
        self._last, self._never_shared = np.empty(0), np.empty(0)

    def pack(self, count: int, **values: FloatArray) -> FloatArray:
        """A field that is not given stays open, for a process to fill in."""
        if len(self._last) == count and self._is_last_free():
            table = self._last
            values = {field: rows for field, rows in values.items() if len(rows) == count}
        else:
            table = np.empty((count, len(self._fields), self._items))
        sources = [np.ascontiguousarray(values.get(field, _LEAVE)) for field in self._fields]
        padding = [_LEAVE] * (_MOST_FIELDS - len(sources))  # each length would be compiled anew
        _fill_table((*sources, *padding), table)
        if self._may_reuse:
            self._last = table
        return table

    def _is_last_free(self) -> bool:
        """A view counts as a reference to the array that owns the memory."""
        is_unshared = sys.getrefcount(self._last) == sys.getrefcount(self._never_shared)
        return is_unshared and self._last.flags.owndata and self._last.flags.writeable


@compiled
def _fill_table(sources: tuple[FloatArray, ...], table: FloatArray) -> None:
    prefer_wide_registers()
    _copy_rows(sources, table)  # counting references to each source would double the time


@subroutine
def _copy_rows(sources: tuple[FloatArray, ...], table: FloatArray) -> None:
    """In the order of memory, which is faster than assigning field by field."""
    prefer_wide_registers()
    for b in range(len(table)):
        for field in range(table.shape[1]):
            values = sources[field]
            if values.size == 0:
                continue
            source, row = values[min(b, len(values) - 1)], table[b, field]
            if source.size == 1:
                value = source[0]
                for k in range(row.size):
                    row[k] = value
            else:
                for k in range(row.size):
                    row[k] = source[k]
