"""A file of element sets, whose content tells its format."""

import re
import warnings

from iscc_gym.inputs.elements.omm import parse_omm_csv, parse_omm_json, parse_omm_xml
from iscc_gym.inputs.elements.record import Elements
from iscc_gym.inputs.elements.tle import has_tle_lines, parse_tle
from iscc_gym.inputs.limits import MAX_TABLE_BYTES, check_satellites
from iscc_gym.inputs.text import StrPath, naming, read_text

_FORMATS = "TLE, or OMM in CSV, JSON or XML"


def read_elements(path: StrPath) -> list[Elements]:
    """The newest elements of each satellite, in the file's order."""
    with naming(path):
        sets = _parse(read_text(path, MAX_TABLE_BYTES, _FORMATS))
        if not sets:
            raise ValueError(f"found no element set; the formats are {_FORMATS}")
        check_satellites(len(sets))
    newest_s = {one.number: one.epoch_s for one in sorted(sets)}
    # Sets that share both number and epoch stay: made-up constellations often reuse one number.
    kept = [one for one in dict.fromkeys(sets) if one.epoch_s == newest_s[one.number]]
    if len(kept) < len(sets):
        warnings.warn(
            f"{path}: left out {len(sets) - len(kept):,} of {len(sets):,} element sets, which "
            "repeat a satellite; the newest of each is used",
            stacklevel=2,
        )
    return kept


def _parse(text: str) -> list[Elements]:
    start = text[:100_000].lstrip()
    if start.startswith("<"):
        return parse_omm_xml(text)
    if re.match(r'\[\s*[]{\["]|\{|/[/*]', start):
        return parse_omm_json(text)
    if start.startswith("CCSDS_OMM_VERS") and "=" in start.partition("\n")[0]:
        raise ValueError(f"this is an OMM in key-value notation; the formats are {_FORMATS}")
    if re.search("(?i)mean.(motion|anomaly)", start):
        return parse_omm_csv(text)
    return parse_tle(text) if has_tle_lines(text) else []
