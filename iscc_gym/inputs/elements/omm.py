"""Orbit mean-elements messages (OMM) as CSV, JSON or XML."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any
from xml.parsers import expat

from iscc_gym.inputs.elements.record import FIELDS, SGP4_XP_TYPE, Elements
from iscc_gym.inputs.files import parse_json
from iscc_gym.inputs.limits import MAX_SATELLITES, check_satellites
from iscc_gym.inputs.tables import Table
from iscc_gym.inputs.text import UNDECODED
from iscc_gym.inputs.times import as_utc, since_j2000_s
from iscc_gym.inputs.values import as_number, checked, show

_NUMBER, _LARGEST_NUMBER = "NORAD_CAT_ID", 1e15
_REQUIRED = ("EPOCH", *FIELDS)
# What a message must say, if it says anything, for SGP4 to apply.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_KEYWORDS = (*_REQUIRED, _NUMBER, "EPHEMERIS_TYPE", *_CONVENTIONS)


def parse_omm_csv(text: str) -> list[Elements]:
    table = Table(text, _KEYWORDS, MAX_SATELLITES, row_word="line")
    table.require(_REQUIRED)
    table.learn_decimal_mark(FIELDS)
    return [
        checked(f"line {row.line}", _elements, row.cells, index, table.number)
        for index, row in enumerate(table.rows, 1)
    ]


def parse_omm_json(text: str) -> list[Elements]:
    check_satellites(text.count('"MEAN_ANOMALY"'))
    data = parse_json(text)
    sets = []
    for index, record in enumerate(data if isinstance(data, list) else [data], 1):
        try:
            if not isinstance(record, dict):
                raise ValueError(f"expected an OMM's keywords with values, got {show(record)}")
            sets.append(_elements({k.strip().upper(): v for k, v in record.items()}, index))
        except ValueError as error:
            raise ValueError(f"line {_json_line(text, index)}, record {index}: {error}") from None
    return sets


def parse_omm_xml(text: str) -> list[Elements]:
    check_satellites(text.count("MEAN_ANOMALY>") // 2)
    reader = _XmlReader(text[: len(text) - len(text.lstrip())].count("\n"))
    try:  # the text is decoded already, whatever encoding it declares
        reader.parser.Parse(UNDECODED.sub("?", text.lstrip()), True)
    except expat.ExpatError as error:
        raise ValueError(
            f"line {reader.line}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return reader.sets


class _XmlReader:
    """Collects the keywords of each <segment>. Expat, unlike ElementTree, knows the line."""

    def __init__(self, blank_lines: int) -> None:
        self.sets: list[Elements] = []
        self._blank_lines = blank_lines
        self._record: dict[str, str] = {}
        self._lines: dict[str, int] = {}
        self._text: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler = self._start
        self.parser.CharacterDataHandler = self._text.append
        self.parser.EndElementHandler = self._end

    @property
    def line(self) -> int:
        return self._blank_lines + self.parser.CurrentLineNumber

    def _refuse_doctype(self, *_: Any) -> None:
        raise ValueError(f"line {self.line}: an OMM has no DOCTYPE; remove it")

    def _start(self, tag: str, _: Any) -> None:
        self._text.clear()
        self._lines[tag.rpartition(":")[2].upper()] = self.line

    def _end(self, tag: str) -> None:
        keyword = tag.rpartition(":")[2].upper()
        if keyword in self._record:
            raise ValueError(f"line {self.line}: {keyword} is there twice in one segment")
        if keyword in _KEYWORDS:
            self._record[keyword] = "".join(self._text).strip()
        elif keyword == "SEGMENT":
            try:
                self.sets.append(_elements(self._record, len(self.sets) + 1))
            except ValueError as error:
                faulty = str(error).partition(":")[0]
                line = self._lines[faulty if faulty in self._record else keyword]
                raise ValueError(f"line {line}: {error}") from None
            self._record = {}


def _elements(
    record: Mapping[str, Any], index: int, number: Callable[[Any, float, float], float] = as_number
) -> Elements:
    """One message. Without a catalogue number, its `index` in the file stands in."""
    for keyword in _REQUIRED:
        if record.get(keyword) in (None, ""):
            raise ValueError(f"{keyword}: the value is missing")
    for keyword, allowed in _CONVENTIONS.items():
        if record.get(keyword) and str(record[keyword]).strip().upper() not in allowed:
            raise ValueError(f"{keyword}: must be {allowed[0]}, got {show(record[keyword])}")
    if str(record.get("EPHEMERIS_TYPE")) == SGP4_XP_TYPE:
        raise ValueError("EPHEMERIS_TYPE: this is for SGP4-XP, and only SGP4 is supported")
    return Elements(
        number=checked(_NUMBER, number, record.get(_NUMBER) or str(index), 0, _LARGEST_NUMBER),
        epoch_s=checked("EPOCH", _epoch_s, record["EPOCH"]),
        **{f.name: checked(key, number, record[key], f.low, f.high) for key, f in FIELDS.items()},
    )


def _epoch_s(value: Any) -> float:
    moment = as_utc(value)
    if not re.search(r"[Tt ]\d\d:?\d\d:?\d\d", value):  # a satellite flies 450 km in a minute
        raise ValueError(f"{show(value)} has no seconds; a spreadsheet may have cut them off")
    return since_j2000_s(moment)


def _json_line(text: str, index: int) -> int:
    """The line on which record `index`, from 1, starts in valid JSON."""
    skip, position = re.compile(r"\s*[\[,]?\s*"), 0
    for record in range(1, index + 1):
        position += len(skip.findall(text, position, position + 10_000)[0])
        if record < index:
            position = json.JSONDecoder().raw_decode(text, position)[1]
    return text.count("\n", 0, position) + 1
