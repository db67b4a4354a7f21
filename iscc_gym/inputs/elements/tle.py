"""Two-line element sets. Parsed here because `sgp4` accepts damaged lines without a word."""

import re
from datetime import UTC, datetime

from iscc_gym.inputs.elements.record import FIELDS, SGP4_XP_TYPE, Elements
from iscc_gym.inputs.limits import check_satellites
from iscc_gym.inputs.times import DAY_S, since_j2000_s
from iscc_gym.inputs.values import as_number, checked, show

_LENGTH = 69
_LONGEST_NAME = 30  # 24 by the format; a longer line that starts with "1 " or "2 " holds data
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # the first character of a number, with no I or O
_NUMBER = r"(?P<number>[ \dA-HJ-NP-Z][ \d]{3}\d)"
_ANGLE = r"[ \d]{3}\.\d{4}"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}. .{{8}} (?P<year>\d\d)(?P<day>[ \d]{{3}}\.\d{{8}}) .{{10}} .{{8}} "
        r"(?P<sign>[ +-])(?P<drag>[ \d]{4}\d)(?P<power>[ +-]\d) (?P<type>.) .{4}\d"
    ),
    "2": re.compile(
        rf"2 {_NUMBER} (?P<INCLINATION>{_ANGLE}) (?P<RA_OF_ASC_NODE>{_ANGLE}) "
        rf"(?P<eccentricity>[ \d]{{7}}) (?P<ARG_OF_PERICENTER>{_ANGLE}) "
        rf"(?P<MEAN_ANOMALY>{_ANGLE}) (?P<MEAN_MOTION>[ \d]\d\.\d{{8}}).{{5}}\d"
    ),
}
_CHECKSUM_VALUES = bytes(
    int(chr(byte)) if chr(byte) in "0123456789" else chr(byte) == "-" for byte in range(256)
)
_PADDING = ' \t",;'  # a spreadsheet adds quotes and empty cells


def has_tle_lines(text: str) -> bool:
    return bool(re.search(r'^[ \t",;]*+[12]\s++\w{1,6}\s+\d', text[:100_000], re.MULTILINE))


def parse_tle(text: str) -> list[Elements]:
    """Every pair of lines. Name lines, blank lines and comments between pairs are passed over."""
    lines = [line.strip(_PADDING) for line in text.replace("\xa0", " ").split("\n")]
    check_satellites(sum(line[:2] == "2 " for line in lines))
    filled = ((at, line) for at, line in enumerate(lines, 1) if line and line[0] != "#")
    sets, name_at = [], None
    for at, line in filled:
        if line[:2] == "2 " and len(line) > _LONGEST_NAME:
            raise ValueError(f"line {at}: this second line of an element set has no first line")
        if not re.match(r"1 +\w{1,6}( +\d|$)", line) and not (
            line[:2] == "1 " and len(line) > _LONGEST_NAME
        ):
            if name_at and sets:
                raise ValueError(f"line {at}: expected the first line of an element set")
            name_at = at
            continue
        first = checked(f"line {at}", _fields, line, "1")
        second_at, line = next(filled, (at, ""))
        if line[:2] != "2 ":
            raise ValueError(f"line {at}: this first line of an element set has no second line")
        second = checked(f"line {second_at}", _fields, line, "2")
        sets.append(checked(f"line {at} and line {second_at}", _elements, first, second))
        name_at = None
    if name_at and sets:
        raise ValueError(f"line {name_at}: no element set follows {show(lines[name_at - 1])}")
    return sets


def _fields(line: str, kind: str) -> dict[str, str]:
    if len(line) != _LENGTH:
        raise ValueError(f"a TLE line has {_LENGTH} characters, but this has {len(line)}")
    found = _LAYOUTS[kind].fullmatch(line)
    if not found or not line.isascii():
        raise ValueError("a field of this TLE line is out of its columns or is not a number")
    checksum = sum(line[:-1].encode().translate(_CHECKSUM_VALUES)) % 10
    if checksum != int(line[-1]):
        raise ValueError(f"the checksum is {line[-1]} but the line adds up to {checksum}")
    return found.groupdict()


def _elements(first: dict[str, str], second: dict[str, str]) -> Elements:
    number, other = (fields["number"].replace(" ", "0") for fields in (first, second))
    if number != other:
        raise ValueError(f"they are of different satellites, {number} and {other}")
    if first["type"] == SGP4_XP_TYPE:
        raise ValueError("these elements are for SGP4-XP, and only SGP4 is supported")
    texts = {
        **second,
        "ECCENTRICITY": f".{second['eccentricity']}".replace(" ", "0"),
        "BSTAR": f"{first['sign'].strip()}.{first['drag']}e{first['power']}".replace(" ", "0"),
    }
    year = 1957 + (int(first["year"]) - 57) % 100
    day = checked("the day of the epoch", as_number, first["day"], 0, 367)
    return Elements(
        number=_ALPHA_5.index(number[0]) * 10_000 + int(number[1:]),
        epoch_s=round(since_j2000_s(datetime(year, 1, 1, tzinfo=UTC)) + (day - 1) * DAY_S, 6),
        **{f.name: checked(key, as_number, texts[key], f.low, f.high) for key, f in FIELDS.items()},
    )
