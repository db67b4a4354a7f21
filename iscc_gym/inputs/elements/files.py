"""A file of element sets, whose content tells its format."""

import re

from iscc_gym.inputs.elements import omm
from iscc_gym.inputs.elements.record import Elements, check_count
from iscc_gym.inputs.elements.tle import has_tle_lines, parse_tle
from iscc_gym.inputs.limits import MAX_TABLE_BYTES
from iscc_gym.inputs.text import StrPath, naming, read_text

_FORMATS = "TLE, or OMM in CSV, JSON, XML or KVN"
_JSON = re.compile(r'(\s*+(#.*+|//.*+|/\*(?s:.*?)\*/))*+\s*+(\[\s*+[]{\["/#]|\{)')
_KVN = re.compile(r"^[ \t]*+(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*+=", re.MULTILINE | re.IGNORECASE)


def read_elements(path: StrPath) -> list[Elements]:
    """Every element set, in the file's order."""
    with naming(path):
        sets = _parse(path, read_text(path, MAX_TABLE_BYTES, _FORMATS))
        if not sets:
            raise ValueError(f"found no element set; the formats are {_FORMATS}")
        check_count(len(sets))
    return sets


def _parse(path: StrPath, text: str) -> list[Elements]:
    start = text[:100_000].lstrip()
    if has_tle_lines(start):  # first, since a bulletin's header may look like any other format
        return parse_tle(path, text)
    if start.startswith("<"):
        return omm.parse_omm_xml(text)
    if _JSON.match(start):
        return omm.parse_omm_json(text)
    if _KVN.search(start):
        return omm.parse_omm_kvn(text)
    if re.search("mean.(motion|anomaly)", text.lower()):
        return omm.parse_omm_csv(path, text)
    return parse_tle(path, text)  # to name the line, if all its lines are damaged
