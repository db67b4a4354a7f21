"""Numbers as spreadsheets write them, with either decimal mark and with grouped digits."""

import re
from collections.abc import Iterable

from iscc_gym.inputs.values import show

_SIGN, _EXPONENT = "[-+\u2212]?", r"(?:[eE][-+]?\d+)?"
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

    def plain(self, text: str) -> str:
        """`text` with a decimal point and no grouping, or unchanged if it is not a number."""
        if self._settled == {"."} and _PLAIN.fullmatch(text):
            return text
        marks = _possible_marks(text)
        if len(marks) == 2 and ("," in text or "." in text):
            if len(self._settled) != 1:
                small, large = text.replace(",", "."), re.sub("[.,]", "", text)
                raise ValueError(
                    f"{show(text)} may mean {small} or {large}; write it without grouping "
                    "and with more or fewer than three decimals"
                )
            marks = list(self._settled)
        if not marks:
            return text
        return _without_spaces(text).replace(_OTHER_MARK[marks[0]], "").replace(",", ".")


def _without_spaces(text: str) -> str:
    return re.sub(_SPACES, "", text) if _SPACED.fullmatch(text) else text


def _possible_marks(text: str) -> list[str]:
    text = _without_spaces(text)
    return [mark for mark, form in _WITH_MARK.items() if form.fullmatch(text)]
