"""The one place that reads a table, as spreadsheets and scripts save it."""

import csv
import difflib
import itertools
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from iscc_gym.inputs.numerals import Numerals, is_numeral
from iscc_gym.inputs.text import StrPath, folded
from iscc_gym.inputs.values import show

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100  # among these, the line that names most columns is the header
_LEAST_NUMBERS = 5  # in a line of data: an SUE has six, and a title or a note has fewer
_FILLED_LINE = re.compile(r'^[ \t,;|"]*+(?!# )\S', re.MULTILINE)
# How R, pandas, MATLAB, databases and spreadsheets write that there is no value.
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "\\n"}
_OPEN_QUOTE = 'a quote (") opens in this row and is not closed in it; close or remove it'


class Row(NamedTuple):
    line: int  # in the file, from 1, which is also a spreadsheet's row number
    cells: dict[str, str]  # by column, trimmed; "" if empty
    lacks: Sequence[str]  # the last columns, if it ends early

    def has(self, column: str) -> bool:
        return self.cells.get(column, "").lower() not in _NO_VALUE


class Table:
    """The rows under the line that names most of `columns`, in any letter case and order."""

    def __init__(
        self, path: StrPath, text: str, columns: Collection[str], row_word: str = "row"
    ) -> None:
        self._path, self._text, self._row_word = path, text, row_word
        self._known = {_plain(column): column for column in columns}
        self._header_line, self._delimiter = self._find_header()
        # The text of titles and comments, by line. `rows` adds the comments under the header.
        self.passed_over = dict(
            enumerate(itertools.islice(self._lines(), self._header_line - 1), 1)
        )
        self._refuse_data_above_header()
        _, names = next(self._records())
        while not names[-1]:
            names.pop()
        self._header = [self._known.get(_plain(name), name) for name in names]
        self.columns = [name for name in self._header if name]
        self._first = self._header.index(self.columns[0])
        for column in columns:
            if self.columns.count(column) > 1:
                raise self.fault(self._header_line, f"the column '{column}' is there twice")
        self._numerals = Numerals((), self._delimiter)

    def require(self, columns: Collection[str]) -> None:
        for column in columns:
            if column not in self.columns:
                raise self.fault(self._header_line, f"the column '{column}' is missing")

    def refuse_misspelt(self, columns: Collection[str]) -> None:
        """Other columns, such as notes, are passed over, unless one looks like a missing one."""
        missing = {_plain(column): column for column in columns if column not in self.columns}
        for name in self.columns:
            if name in self._known.values():
                continue
            starts = [known for known in missing if re.match(rf"{known}(\b|_)", _plain(name))]
            if near := starts or difflib.get_close_matches(_plain(name)[:100], missing, 1, 0.65):
                raise self.fault(
                    self._header_line,
                    f"unknown column {show(name)}; did you mean '{missing[near[0]]}'?",
                )

    def rows(self, limit: int, needed: Collection[str]) -> Iterator[Row]:
        """The rows of data. One may end early, but only after the `needed` columns."""
        filled = _FILLED_LINE.finditer(self._text) if self._text.count("\n") > limit else ()
        if next(itertools.islice(filled, limit + self._header_line, None), None):
            raise ValueError(f"the table has more rows than the limit of {limit:,}")
        header, commented = self._header, []
        for line, values in self._data():
            if (label := self._label(values)).startswith("#") and (
                label == "#" or label[1:].lstrip().startswith("#") or not self._labels_have_hash
            ):
                commented.append(line)
                continue
            if any(values[len(header) :]):
                raise self.fault(
                    line,
                    "there are more values than columns; in a file that is separated by "
                    "commas, a number with a comma needs quotes",
                )
            lacks = header[len(values) :] or ()
            if lacks and any(column in needed for column in lacks):
                raise self.fault(
                    line,
                    f"there are values for only {len(values)} of {len(header)} columns; "
                    "one is left out, or the file is cut short",
                )
            yield Row(line, dict(zip(header, values + [""] * len(lacks), strict=False)), lacks)
        self.warn_of(commented, "skipped as a comment, because of the # at the start")

    def learn_decimal_mark(self, rows: Iterable[Row], columns: Collection[str]) -> None:
        """Let the numbers in `columns` settle whether 1,234 is about one or about a thousand."""
        present = [column for column in columns if column in self.columns]
        texts = (row.cells[column] for row in rows for column in present)
        self._numerals = Numerals(texts, self._delimiter)

    def number(self, text: str, low: float, high: float) -> float:
        """The number in a cell."""
        if not text:
            raise ValueError("the value is missing")
        return self._numerals.number(text, low, high)

    def fault(self, line: int, cause: str, column: str | None = None) -> ValueError:
        within = f", column {column}" if column else ""
        return ValueError(f"{self._row_word} {line}{within}: {cause}")

    def warn(self, cause: str) -> None:
        warnings.warn(f"{self._path}: {cause}", stacklevel=2)

    def warn_of(self, lines: list[int], cause: str) -> None:
        if lines:
            where = f"{self._row_word}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:10]))}"
            more = f" and {len(lines) - 10:,} more" if len(lines) > 10 else ""
            self.warn(f"{where}{more}: {cause}")

    def _lines(self) -> Iterator[str]:
        return (line[0] for line in re.finditer(".*\n|.+", self._text))

    def _find_header(self) -> tuple[int, str]:
        # Sorting can put the header anywhere. This passes quickly over lines that cannot be it.
        hint = re.compile("|".join(name.replace("_", ".") for name in self._known if "_" in name))
        most, found = 1, None
        for line, content in enumerate(self._lines(), 1):
            if line > _TITLE_LINES and found:
                break
            if line <= _TITLE_LINES or hint.search(content.lower()):
                for delimiter in _DELIMITERS:
                    names = set(map(_plain, content.split(delimiter)))
                    if (known := len(names & self._known.keys())) > most:
                        most, found = known, (line, delimiter)
        if not found:
            raise ValueError(
                f"found no header row with the columns {', '.join(self._known.values())}, "
                "separated by commas, semicolons or tabs"
            )
        return found

    def _refuse_data_above_header(self) -> None:
        for line, content in self.passed_over.items():
            if self._is_data(content) and not content.startswith("# "):
                raise self.fault(
                    line,
                    f"this is data above the header, which is in {self._row_word} "
                    f"{self._header_line}; move the header to the top",
                )

    def _is_data(self, content: str) -> bool:
        values = content.replace('"', "").split(self._delimiter)
        return sum(is_numeral(value.strip()) for value in values) >= _LEAST_NUMBERS

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """The header and the rows under it that are not empty, each with its line."""
        line = self._header_line
        last_line = self._text.count("\n") + (not self._text.endswith("\n"))
        # A record takes in the added line only if its quote is still open.
        lines = itertools.chain(itertools.islice(self._lines(), line - 1, None), ["\n"])
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for values in reader:
                end = self._header_line + reader.line_num - 1
                if end > line:  # a note may have several lines, but none of them is data
                    inside = (part for value in values for part in value.split("\n")[1:])
                    if end > last_line or any(map(self._is_data, inside)):
                        raise self.fault(line, _OPEN_QUOTE)
                if "".join(values).strip():
                    yield line, [value.strip() for value in values]
                line = end + 1
        except csv.Error as error:
            is_open = self._header_line + reader.line_num - 1 > line
            raise self.fault(line, _OPEN_QUOTE if is_open else f"not a table: {error}") from None

    def _data(self) -> Iterator[tuple[int, list[str]]]:
        """The records but for comments in words, and the header again where files were joined."""
        records = self._records()
        names = [_plain(name) for name in next(records)[1] if name]
        for line, values in records:
            if (label := self._label(values)).startswith("#"):
                numbers = sum(map(is_numeral, values))
                if not numbers or (label.startswith("# ") and numbers < _LEAST_NUMBERS):
                    self.passed_over[line] = self._delimiter.join(values)
                    continue
            filled = filter(None, values)
            if _plain(next(filled)) != names[0] or list(map(_plain, filled)) != names[1:]:
                yield line, values

    def _label(self, values: list[str]) -> str:
        """What a row starts with."""
        label = "".join(values[: self._first + 1])
        return "" if label.lower() in _NO_VALUE else label

    @cached_property
    def _labels_have_hash(self) -> bool:
        """Whether # belongs to the labels, as in #1 and #2. It does if no label is without it."""
        in_doubt = []
        for line, values in self._data():
            if (label := self._label(values)) and not label.startswith("#"):
                return False
            if re.match(r"#\s*[^\s\d#]", label):
                in_doubt.append(line)
        self.warn_of(in_doubt, "read as data, not as a comment, because every label starts with #")
        return True


def _plain(name: str) -> str:
    """A column's name without its quotes or LaTeX's marks, and with the Greek eta spelt out."""
    words = folded(name).strip("\"'#$\\").replace("\u03b7", "eta").replace("-", " ")
    return "_".join(words.split())
