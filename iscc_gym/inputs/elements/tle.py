"""Two-line element sets. Parsed here because `sgp4` accepts damaged lines without a word."""

import re
import warnings
from datetime import UTC, datetime

from iscc_gym.inputs.elements.record import FIELDS, Elements, check_count, check_ephemeris_type
from iscc_gym.inputs.text import StrPath
from iscc_gym.inputs.times import DAY_S, since_j2000_s
from iscc_gym.inputs.values import as_number, checked, show

_LENGTH = 69
_LEAST_LENGTH = 63  # only a serial number and the checksum follow
_LONGEST_NAME = 30  # 24 by the format
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # the first character of a number, with no I or O
_NUMBER = r"(?P<number>[ \dA-HJ-NP-Z][ \d]{3}\d)"
_ANGLE = r"[-+ \d.]{8}"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}. .{{8}} (?P<year>\d\d)(?P<day>[ \d]{{3}}\.\d{{8}}) .{{10}} .{{8}} "
        r"(?P<sign>[ +-])(?P<drag>[ \d]{4}\d)(?P<power>[ +-]\d) (?P<type>.) .{4}[ \d]"
    ),
    "2": re.compile(
        rf"2 {_NUMBER} (?P<INCLINATION>{_ANGLE}) (?P<RA_OF_ASC_NODE>{_ANGLE}) "
        rf"(?P<eccentricity>[ \d]{{7}}) (?P<ARG_OF_PERICENTER>{_ANGLE}) "
        rf"(?P<MEAN_ANOMALY>{_ANGLE}) (?P<MEAN_MOTION>[ \d.]{{11}}).{{5}}[ \d]"
    ),
}
_CHECKSUM_VALUES = bytes(
    int(chr(byte)) if chr(byte) in "0123456789" else chr(byte) == "-" for byte in range(256)
)
_PADDING = ' \t",;'  # a spreadsheet adds quotes and empty cells
_COMMENTS = ("#", "//", "/*", "%", "; ", "!", "*", "--", "==", "COMMENT", "/EX")
# A first or a second line by its decimals, which no prose has, and a first line that is cut short.
_DECIMALS = r"\d\.\d{8}\s+[-+0]?\.\d{8}\s|\d\.\d{4,6}\s+\d{7}\s+\d+\.\d{4,6}\s"
_DATA = re.compile(rf"{_DECIMALS}|^1 [ \w]{{4}}\d[UCS]( +\d|$)|^[12] [-+.\d ]{{30}}")
_DATA_AT_START = re.compile(rf'^[ \t",;]*+[12][ \xa0].{{0,40}}?(?:{_DECIMALS})', re.MULTILINE)


def has_tle_lines(text: str) -> bool:
    """An OMM may quote the two lines too, but not at the start of a line."""
    return bool(_DATA_AT_START.search(text))


def parse_tle(path: StrPath, text: str) -> list[Elements]:
    """Every pair of lines. Names, comments and a bulletin's prose are passed over."""
    lines = [
        (at, content)
        for at, line in enumerate(text.replace("\xa0", " ").split("\n"), 1)
        if (content := line.strip(_PADDING)) and not line.lstrip(' \t"').startswith(_COMMENTS)
    ]
    check_count(sum(line[:2] == "2 " for _, line in lines))
    sets: list[Elements] = []
    between: list[tuple[int, str]] = []
    half_checked: list[int] = []
    remaining = iter(lines)
    for at, line in remaining:
        if not _DATA.search(line):
            between.append((at, line))
            continue
        if line[:2] == "2 ":
            raise ValueError(f"line {at}: this second line of an element set has no first line")
        if sets:
            _refuse_lost_set(between[:-1])
        between.clear()
        first = checked(f"line {at}", _fields, line, "1")
        second_at, second_line = next(remaining, (at, ""))
        if second_line[:2] != "2 ":
            raise ValueError(f"line {at}: this first line of an element set has no second line")
        second = checked(f"line {second_at}", _fields, second_line, "2")
        sets.append(checked(f"line {at} and line {second_at}", _elements, first, second))
        if (len(line) == _LENGTH) != (len(second_line) == _LENGTH):
            half_checked.append(second_at if len(line) == _LENGTH else at)
    if sets:
        _refuse_lost_set(between)
    if half_checked:
        more = f" and {len(half_checked) - 1:,} more" * (len(half_checked) > 1)
        warnings.warn(
            f"{path}: line {half_checked[0]}{more}: no checksum, although the set's other line "
            "has one; check that no character is lost",
            stacklevel=2,
        )
    return sets


def _refuse_lost_set(lines: list[tuple[int, str]]) -> None:
    """Lines that no set follows are prose if one is long, and otherwise names."""
    if lines and all(len(line) <= _LONGEST_NAME for _, line in lines):
        at, name = lines[0]
        raise ValueError(
            f"line {at}: no element set follows {show(name)}; if it is a comment, start it with #"
        )


def _fields(line: str, kind: str) -> dict[str, str]:
    if not _LEAST_LENGTH <= len(line) <= _LENGTH:
        raise ValueError(f"a TLE line has {_LENGTH} characters, but this has {len(line)}")
    found = _LAYOUTS[kind].fullmatch(line.ljust(_LENGTH))
    if not found or not line.isascii():
        raise ValueError("a field of this TLE line is out of its columns or is not a number")
    checksum = sum(line[:-1].encode().translate(_CHECKSUM_VALUES)) % 10
    if len(line) == _LENGTH and checksum != int(line[-1]):
        raise ValueError(f"the checksum is {line[-1]} but the line adds up to {checksum}")
    return found.groupdict()


def _elements(first: dict[str, str], second: dict[str, str]) -> Elements:
    number, other = (fields["number"].replace(" ", "0") for fields in (first, second))
    if number != other:
        raise ValueError(f"they are of different satellites, {number} and {other}")
    check_ephemeris_type(first["type"])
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
