"""Numbers as spreadsheets write them, with either decimal mark and with grouped digits."""

import re
from collections.abc import Iterable

from iscc_gym.inputs.values import as_number, show

# The typographic minus, and the full-width forms that East Asian keyboards type.
_AS_ASCII = {0x2212: "-"} | {0xFEE0 + code: chr(code) for code in range(ord("!"), ord("~"))}
_SIGN, _EXPONENT = "[-+]?", r"(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(r"[-+.\deE]+")
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = "[ '\u2019\xa0\u2009\u202f\udca0]"  # the last is a no-break space in a legacy code page
_SPACED = re.compile(rf"{_SIGN}\d{{1,3}}(?:{_SPACES}\d{{3}})+(?:[.,]\d*)?")
# With each decimal mark, the other one may group the digits before it, in threes or as in India.
_WITH_MARK = {
    mark: re.compile(
        rf"{_SIGN}(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}}(?![eE]))"
        rf"(?:[{mark}]\d*)?{_EXPONENT}"
    )
    for mark, other in _OTHER_MARK.items()
}


class Numerals:
    """Reads the numbers of one table. Those that allow one decimal mark only settle the rest."""

    def __init__(self, texts: Iterable[str], delimiter: str) -> None:
        marked = {text for text in texts if "," in text or "." in text}
        if delimiter == "," and not any("," in text for text in marked):
            self._settled = {"."}
        else:
            self._settled = {marks[0] for marks in map(_possible_marks, marked) if len(marks) == 1}

    def number(self, text: str, low: float, high: float) -> float:
        if self._settled == {"."} and _PLAIN.fullmatch(text):
            return as_number(text, low, high)
        marks = _possible_marks(text)
        if len(marks) == 2 and len(self._settled) == 1:
            marks = list(self._settled)
        readings = [
            _tidy(text).replace(_OTHER_MARK[mark], "").replace(",", ".") for mark in marks
        ] or [text]
        if len(set(readings)) == 2:
            readings = [r for r in readings if low <= float(r) <= high] or readings[:1]
            if len(readings) == 2 and float(readings[0]) != float(readings[1]):
                small, large = sorted(abs(float(reading)) for reading in readings)
                raise ValueError(
                    f"{show(text)} may mean {small:g} or {large:g}; write it without grouping "
                    "and with more or fewer than three decimals"
                )
        return as_number(readings[0], low, high)


def is_numeral(text: str) -> bool:
    return any(map(str.isdigit, text)) and bool(_possible_marks(text))


def _tidy(text: str) -> str:
    text = text.translate(_AS_ASCII)
    return re.sub(_SPACES, "", text) if _SPACED.fullmatch(text) else text


def _possible_marks(text: str) -> list[str]:
    text = _tidy(text)
    return [mark for mark, form in _WITH_MARK.items() if form.fullmatch(text)]
