"""Orbit mean-elements messages (OMM) as CSV, JSON, XML or key-value notation (KVN)."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any
from xml.parsers import expat

from iscc_gym.inputs.elements.record import FIELDS, Elements, check_count, check_ephemeris_type
from iscc_gym.inputs.files import parse_json
from iscc_gym.inputs.limits import MAX_SATELLITES
from iscc_gym.inputs.tables import Table
from iscc_gym.inputs.text import UNDECODED, StrPath
from iscc_gym.inputs.times import as_utc, since_j2000_s
from iscc_gym.inputs.values import as_number, checked, show

_NUMBER, _LARGEST_NUMBER = "NORAD_CAT_ID", 1e15
_REQUIRED = ("EPOCH", *FIELDS)
# What a message must say, if it says anything, for SGP4 to apply.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_KEYWORDS = (*_REQUIRED, _NUMBER, "EPHEMERIS_TYPE", *_CONVENTIONS)
_KVN_UNIT = re.compile(r"\[(deg|rev/day|1/.*|)]$", re.IGNORECASE)  # only the standard's


def parse_omm_csv(path: StrPath, text: str) -> list[Elements]:
    table = Table(path, text, _KEYWORDS, row_word="line")
    table.require(_REQUIRED)
    table.refuse_misspelt([_NUMBER])
    rows = list(table.rows(MAX_SATELLITES, needed=table.columns))
    table.learn_decimal_mark(rows, FIELDS)
    sets = [
        checked(f"line {row.line}", _elements, row.cells, index, table.number)
        for index, row in enumerate(rows, 1)
    ]
    if sets:
        _refuse_cut_drag(text, rows[-1].cells["BSTAR"], sets[-1])
    return sets


def parse_omm_kvn(text: str) -> list[Elements]:
    check_count(text.count("MEAN_ANOMALY"))
    messages, start = _Messages(), None
    for line, content in enumerate(text.split("\n"), 1):
        keyword, equals, value = (part.strip() for part in content.partition("="))
        keyword = keyword.upper()
        if keyword == "CCSDS_OMM_VERS":
            if start:
                messages.end(start)
            start = line
        elif equals and keyword in _KEYWORDS:
            start = start or line
            messages.add(keyword, _KVN_UNIT.sub("", value).rstrip(), line)
        elif not equals and keyword.partition(" ")[0] in _KEYWORDS and start:
            raise ValueError(f"line {line}: expected KEYWORD = value, got {show(content)}")
    if start:
        drag = messages.record.get("BSTAR", "")
        messages.end(start)
        _refuse_cut_drag(text, drag, messages.sets[-1])
    return messages.sets


def _refuse_cut_drag(text: str, drag: str, last: Elements) -> None:
    """A file that is cut inside .94E-3 still ends in a number, but in one far above real drag."""
    if text.endswith(drag) and abs(last.drag_per_earth_radius) >= 0.1:
        line = text.count("\n") + 1
        raise ValueError(
            f"line {line}: BSTAR: the file seems cut short inside {show(drag)}; "
            "if that is the whole value, end the line"
        )


def parse_omm_json(text: str) -> list[Elements]:
    check_count(text.count('"MEAN_ANOMALY"'))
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
    check_count(text.count("MEAN_ANOMALY>") // 2)
    reader = _XmlReader(text[: len(text) - len(text.lstrip())].count("\n"))
    try:  # the text is decoded already, whatever encoding it declares
        reader.parser.Parse(UNDECODED.sub("?", text.lstrip()), True)
    except expat.ExpatError as error:
        raise ValueError(
            f"line {reader.line}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return reader.messages.sets


class _Messages:
    """Element sets from keywords that come one at a time, each with its line."""

    def __init__(self) -> None:
        self.sets: list[Elements] = []
        self.record: dict[str, str] = {}
        self._lines: dict[str, int] = {}

    def add(self, keyword: str, value: str, line: int) -> None:
        if keyword in self.record:
            raise ValueError(f"line {line}: {keyword} is there twice in one message")
        self.record[keyword], self._lines[keyword] = value, line

    def end(self, first_line: int) -> None:
        try:
            self.sets.append(_elements(self.record, len(self.sets) + 1))
        except ValueError as error:
            line = self._lines.get(str(error).partition(":")[0], first_line)
            raise ValueError(f"line {line}: {error}") from None
        self.record, self._lines = {}, {}


class _XmlReader:
    """Collects the keywords of each <segment>. Expat, unlike ElementTree, knows the line."""

    def __init__(self, blank_lines: int) -> None:
        self.messages = _Messages()
        self._blank_lines = blank_lines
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
        if keyword in _KEYWORDS:
            self.messages.add(keyword, "".join(self._text).strip(), self._lines[keyword])
        elif keyword == "SEGMENT":
            self.messages.end(self._lines[keyword])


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
    checked("EPHEMERIS_TYPE", check_ephemeris_type, record.get("EPHEMERIS_TYPE"))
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
