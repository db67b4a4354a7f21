"""The one place that reads a table, as spreadsheets and scripts save it."""

import csv
import difflib
import io
import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from iscc_gym.inputs.numerals import Numerals
from iscc_gym.inputs.values import show

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 100


class Row(NamedTuple):
    line: int  # in the file, from 1, which is also a spreadsheet's row number
    cells: dict[str, str]  # by column, trimmed; "" if empty


class Table:
    """The rows under the line that names most of `columns`, in any letter case and order."""

    def __init__(
        self, text: str, columns: Collection[str], max_rows: int, row_word: str = "row"
    ) -> None:
        self._row_word = row_word
        self._known = {_plain(column): column for column in columns}
        self.header_line, delimiter = self._find_header(text)
        records = _records(text, delimiter, self.header_line)
        self._header = [self._known.get(_plain(name), name) for name in next(records)[1]]
        self.columns = [name for name in self._header if name]
        for column in columns:
            if self.columns.count(column) > 1:
                raise self._fault(self.header_line, f"the column '{column}' is there twice")
        # Counting takes a fraction of the time and memory that keeping the rows would.
        if text.count("\n") > max_rows:
            filled = re.finditer(r'^[\s,;|"]*+[^#]', text, re.MULTILINE)
            if next(itertools.islice(filled, max_rows + self.header_line, None), None):
                raise ValueError(f"the table has more rows than the limit of {max_rows:,}")
        self.rows = [row for record in records if (row := self._row(*record))]
        self._delimiter = delimiter
        self._numerals = Numerals((), delimiter)

    def require(self, columns: Collection[str]) -> None:
        for column in columns:
            if column not in self.columns:
                raise self._fault(self.header_line, f"the column '{column}' is missing")

    def refuse_misspelt(self) -> None:
        """Other columns, such as notes, are passed over, unless one looks like a missing one."""
        missing = {
            name: column for name, column in self._known.items() if column not in self.columns
        }
        for name in self.columns:
            if name in self._known.values():
                continue
            starts = [known for known in missing if re.match(rf"{known}(\b|_)", _plain(name))]
            if near := starts or difflib.get_close_matches(_plain(name)[:100], missing, 1, 0.65):
                raise self._fault(
                    self.header_line,
                    f"unknown column {show(name)}; did you mean '{missing[near[0]]}'?",
                )

    def learn_decimal_mark(self, columns: Collection[str]) -> None:
        """Let the numbers in `columns` settle whether 1,234 is about one or about a thousand."""
        present = [column for column in columns if column in self.columns]
        texts = (row.cells[column] for row in self.rows for column in present)
        self._numerals = Numerals(texts, self._delimiter)

    def number(self, text: str, low: float, high: float) -> float:
        """The number in a cell."""
        if not text:
            raise ValueError("the value is missing")
        return self._numerals.number(text, low, high)

    def _fault(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self._row_word} {line}: {cause}")

    def _find_header(self, text: str) -> tuple[int, str]:
        most, found = 0, (0, "")
        for line, content in enumerate(itertools.islice(io.StringIO(text), _MAX_TITLE_LINES), 1):
            for delimiter in _DELIMITERS:
                names = {_plain(name) for name in content.split(delimiter)}
                if (known := len(names & self._known.keys())) > most:
                    most, found = known, (line, delimiter)
        if most < 2:
            raise ValueError(
                f"found no header row with the columns {', '.join(self._known.values())}, "
                "separated by commas, semicolons or tabs"
            )
        return found

    def _row(self, line: int, values: list[str]) -> Row | None:
        header = self._header
        if not any(values) or (values[0].startswith("#") and not any(values[1:])):
            return None
        if any(values[len(header) :]) or (not header[-1] and any(values[self._width() :])):
            raise self._fault(
                line,
                "there are more values than columns; in a file that is separated by "
                "commas, a number with a comma needs quotes",
            )
        cells = dict(itertools.zip_longest(header, values[: len(header)], fillvalue=""))
        first = self.columns[0]
        if _plain(cells[first]) == _plain(first) and all(
            _plain(cells[name]) == _plain(name) for name in self.columns
        ):
            return None  # the header again, where two files were joined
        return Row(line, cells)

    def _width(self) -> int:
        return self._header.index(self.columns[-1]) + 1


def _plain(name: str) -> str:
    return "_".join(name.strip().strip("\"'#").lower().replace("-", " ").split())


def _records(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(io.StringIO(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for values in reader:
            yield line, [value.strip() for value in values]
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {line}: not readable as a table: {error}") from None
