"""The `decisions` section of a config: which the agent takes, and within what range."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from iscc_gym.inputs.keys import spelt
from iscc_gym.inputs.limits import check_list_length
from iscc_gym.inputs.schema import Settings, whole
from iscc_gym.inputs.values import as_number, as_plain, checked, is_list, show
from iscc_gym.model.decisions import DECISIONS

_Ends = float | tuple[float, ...]
_LEAST_WEIGHT = 1e-12


class Range(Settings):
    min: Any = None  # a number, or one for each user
    max: Any = None
    levels: Annotated[int, whole(2, 10**4)] | None = None


def _range(name: str) -> PlainValidator:
    decision = DECISIONS[name]
    least, most = decision.allowed

    def as_end(value: Any) -> _Ends:
        if not is_list(value := as_plain(value)):
            return as_number(value, _LEAST_WEIGHT if decision.is_weight else least, most)
        check_list_length(len(value))
        return tuple(as_end(as_number(item, least, most)) for item in value)  # type: ignore[misc]

    def parse(value: Any) -> Range | None:
        if value is None or value is False:
            return None
        if not (value is True or isinstance(value, Mapping | Range)):
            raise ValueError(f"write {{min: ..., max: ...}}, true or null; got {show(value)}")
        given = Range.parse({} if value is True else dict(value))
        ends = {}
        for key, usual in zip(("min", "max"), decision.usual_range or (None, None), strict=True):
            if (end := usual if getattr(given, key) is None else getattr(given, key)) is None:
                raise ValueError(f"{key} is missing; write {{min: ..., max: ...}}")
            ends[key] = checked(key, as_end, end)
        low, high = (np.atleast_1d(end) for end in ends.values())
        if (1 in (low.size, high.size) or low.size == high.size) and (low > high).any():
            raise ValueError(f"min must not exceed max, got {show(ends)}")
        return Range(**ends, levels=given.levels)

    return PlainValidator(parse)


class Decisions(Settings):
    cpu_hz: Annotated[Range | None, _range("cpu_hz")] = None
    power_dbm: Annotated[Range | None, _range("power_dbm")] = None
    local_share: Annotated[Range | None, _range("local_share")] = None
    uplink_share: Annotated[Range | None, _range("uplink_share")] = None
    edge_share: Annotated[Range | None, _range("edge_share")] = None

    @property
    def ranges(self) -> dict[str, Range]:
        """Of those that are taken, in the order of the action."""
        return {name: given for name in DECISIONS if (given := getattr(self, name))}

    @classmethod
    def merge(cls, base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
        """A range keeps the keys that are not named."""
        merged = spelt(base, DECISIONS)
        for name, value in spelt(override, DECISIONS).items():
            is_partial = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
            merged[name] = Range.merge(merged[name], value) if is_partial else value
        return merged
