"""Keys as people write them: nested or dotted, and in any letter case."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from iscc_gym.inputs.values import show

_DISTRIBUTIONS = {"uniform", "log_uniform"}


def spelt(data: Mapping[Any, Any], known: Iterable[str]) -> dict[Any, Any]:
    """`data` with each key spelt as the `known` one that it is but for case and outer spaces."""
    by_lower, result = {key.lower(): key for key in known}, {}
    for given, value in data.items():
        key = by_lower.get(given.strip().lower(), given) if isinstance(given, str) else given
        if key in result:
            raise ValueError(f"{key}: this key is given twice")
        result[key] = value
    return result


def flatten(data: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Turn `{"a": {"b": 1}, "a.c": 2}` into `{"a.b": 1, "a.c": 2}`. A distribution is one value."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if not isinstance(key, str):  # how YAML reads {eta: 0,5}
            raise ValueError(f"unknown key {show(key)}; write a decimal point, not a comma")
        key = prefix + key.strip().lower()
        # Sections lie one level deep, so whatever is inside one is a value.
        is_section = isinstance(value, Mapping) and "." not in key
        if is_section and not _DISTRIBUTIONS & {str(name).lower() for name in value}:
            found = flatten(value, f"{key}.")
        else:
            found = {key: value}
        for repeated in flat.keys() & found.keys():
            raise ValueError(f"{repeated}: this key is given twice")
        flat |= found
    return flat


def nest(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `{"a.b": 1, "a.c": 2}` into `{"a": {"b": 1, "c": 2}}`."""
    nested: dict[str, Any] = {}
    for key, value in dotted.items():
        *sections, last = key.split(".")
        target = nested
        for section in sections:
            target = target.setdefault(section, {})
            if not isinstance(target, dict):
                raise ValueError(f"{key}: '{section}' is given both keys and a value")
        if last in target:
            raise ValueError(f"{key}: this key is given twice")
        target[last] = copy.deepcopy(value)
    return nested
