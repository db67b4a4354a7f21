"""A file's element sets as a config value, which needs the file no longer."""

import base64
import functools
import json
import zlib
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from iscc_gym.inputs.elements.files import read_elements
from iscc_gym.inputs.elements.record import FIELDS, Elements
from iscc_gym.inputs.limits import MAX_SATELLITES
from iscc_gym.inputs.schema import Settings, whole
from iscc_gym.inputs.text import StrPath
from iscc_gym.model.batch import FloatArray

_MAX_BYTES_PER_NUMBER = 26  # the longest float in JSON, with its comma


class ElementSets(Settings):
    satellites: Annotated[int, whole(1, MAX_SATELLITES)]
    # Base64 of zlib of JSON, which holds a list for each field of `Elements`, in that order.
    # Decimal digits compress to half the size that doubles do, and lose nothing.
    element_sets: str = Field(repr=False)

    @classmethod
    def from_file(cls, path: StrPath) -> Self:
        sets = read_elements(path)
        text = json.dumps(np.array(sets, dtype=float).T.tolist(), separators=(",", ":"))
        packed = base64.b64encode(zlib.compress(text.encode())).decode()
        return cls(satellites=len(sets), element_sets=packed)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        self.columns()
        return self

    def columns(self) -> FloatArray:
        """[fields of `Elements`, satellites], not to be written to."""
        return _unpack(self.element_sets, self.satellites)


@functools.lru_cache(maxsize=8)  # a comparison parses one config hundreds of times
def _unpack(packed: str, satellites: int) -> FloatArray:
    shape = (len(Elements._fields), satellites)
    try:
        most_bytes = _MAX_BYTES_PER_NUMBER * shape[0] * (satellites + 1)
        text = zlib.decompressobj().decompress(base64.b64decode(packed), most_bytes)
        columns = np.array(json.loads(text), dtype=float)
    except (ValueError, TypeError, OverflowError, RecursionError, zlib.error):
        columns = np.empty(0)
    if columns.shape != shape or not np.isfinite(columns).all() or not _in_range(columns):
        raise ValueError("the stored element sets are damaged; name their file in their place")
    columns.flags.writeable = False
    return columns


def _in_range(columns: FloatArray) -> bool:
    by_name = dict(zip(Elements._fields, columns, strict=True))
    return all(
        field.low <= by_name[field.name].min() and by_name[field.name].max() <= field.high
        for field in FIELDS.values()
    )
