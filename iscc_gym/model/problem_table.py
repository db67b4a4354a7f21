"""The CSV form of a problem: a row for each user, which also holds its cell's values."""

import functools
import itertools
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

from iscc_gym.inputs.files import read_mapping
from iscc_gym.inputs.limits import MAX_CELLS, MAX_TABLE_BYTES, MAX_USERS
from iscc_gym.inputs.tables import Row, Table
from iscc_gym.inputs.text import UNDECODED, StrPath, folded, naming, read_text
from iscc_gym.inputs.values import show
from iscc_gym.model.batch import CELL_FIELDS, SUE_FIELDS, TUE_FIELDS
from iscc_gym.model.problem_format import RANGES

_FORMATS = "JSON, YAML or CSV"
_COLUMNS = ("cell", *RANGES)
_DEFAULT_ETA = 0.5
_CELL_ONLY_FIELDS = tuple(field for field in CELL_FIELDS if field not in SUE_FIELDS)
_SETTING = re.compile(rf"(?<![a-z])({'|'.join(RANGES)}|\u03b7)(?![a-z])\D{{0,30}}\d")
_STATISTIC = re.compile(r"((grand |sub)?totals?|sum|average|avg|mean|median|min|max|std|stdev)\W*")
_SUMMED = ("cycles_per_bit", "cpu_hz", "bits")  # a row of totals may leave out the others
_ZERO_DECIMALS = re.compile(r"^([-+]?\d+)[.,](?!000$)0+$")  # 1,000 may be a thousand
_MARKUP = re.compile(r"</?\w+>|&nbsp;|\x1b\[[\d;]*m|[\s*`]")  # of HTML, terminals and Markdown
_THREE_DIGITS = 5e-3  # the relative error of a number that a spreadsheet shows as 1.18E+08


def read_problem(path: StrPath) -> dict[str, Any]:
    """The dict form of the problem in a table, or else in a JSON or YAML file."""
    return read_with_defaults(path)[0]


def read_with_defaults(path: StrPath) -> tuple[dict[str, Any], set[str]]:
    """Also the keys that the file does not give, and that have their default."""
    if not _is_table(path):
        return read_mapping(path, _FORMATS), set()
    given, defaults = _read_table(path), {"eta": _DEFAULT_ETA}
    return defaults | given, defaults.keys() - given.keys()


def _is_table(path: StrPath) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix != ".txt" or not Path(path).is_file():
        return suffix in (".csv", ".tsv")
    with naming(path):  # Excel's name for a table with tabs, but it may as well hold YAML
        return not re.search(r"\bsues\W?\s*:", read_text(path, MAX_TABLE_BYTES, _FORMATS))


def _read_table(path: StrPath) -> dict[str, Any]:
    """Cells come in the order of their first rows."""
    with naming(path):
        table = Table(path, read_text(path, MAX_TABLE_BYTES, _FORMATS), _COLUMNS)
        table.refuse_misspelt(_COLUMNS)
        table.require(("cell", *SUE_FIELDS))
        rows = _rows(table)
        table.learn_decimal_mark(rows, RANGES)
        _check_for_statistics(table, rows)
        eta = _eta(table, rows)
        _warn_of_passed_over(table, eta)
        _warn_of_merged(table, rows)
        _warn_of_short(table, [row for row in rows if row.lacks])
        sues = [_sue(table, row) for row in rows if _is_sue(row)]
        cells = _by_cell(table, [row for row in rows if not _is_sue(row)])
        if cells:
            table.require(CELL_FIELDS)
        users = {"cells": [_cell(table, tues) for tues in cells], "sues": sues}
        return users if eta is None else {"eta": eta, **users}


def _rows(table: Table) -> list[Row]:
    rows, labels = [], set()
    for row in table.rows(MAX_USERS, needed=SUE_FIELDS):
        rows.append(row)
        if not _is_sue(row):
            labels.add(folded(row.cells["cell"]))
        if len(labels) > MAX_CELLS:
            raise table.fault(row.line, f"there are more cells than the limit of {MAX_CELLS:,}")
    if not rows:
        raise ValueError("the table has no rows; it needs one for each user")
    return rows


def _eta(table: Table, rows: list[Row]) -> float | None:
    if "eta" not in table.columns:
        _warn_of_unnamed_eta(table, rows)
        return None
    giving = [row for row in rows if row.has("eta")]
    eta = _agreed(table, giving, "eta", "the problem") if giving else None
    _refuse_shifted(table, [row for row in rows if not row.has("eta")], eta)
    if eta is None:
        table.warn(f"the column 'eta' is empty, so eta is {_DEFAULT_ETA}")
    return eta


def _warn_of_passed_over(table: Table, eta: float | None) -> None:
    """A title or a comment may set a value. Where no row gives eta, any number may be eta."""
    lines = [
        line
        for line, text in table.passed_over.items()
        if _SETTING.search(folded(text)) or (eta is None and re.search(r"\d", text))
    ]
    default = f", and eta is {_DEFAULT_ETA} since no column gives it" * (eta is None)
    table.warn_of(lines, f"passed over as a title or comment; only columns set values{default}")


def _warn_of_merged(table: Table, rows: list[Row]) -> None:
    """A spreadsheet saves a merged value in its first row only, and leaves the others empty."""
    blocks = [list(block) for _, block in itertools.groupby(rows, _is_sue)]
    # The SUEs are expected in one block, at the top or else at the bottom.
    among_cells = blocks[1:] if _is_sue(rows[0]) else blocks[:-1]
    table.warn_of(
        [row.line for block in among_cells for row in block if not row.cells["cell"]],
        "no cell is named, so this is read as an SUE; if a cell's label and values are merged "
        "down its rows, repeat them in each row, and otherwise list all SUEs last",
    )


def _warn_of_unnamed_eta(table: Table, rows: list[Row]) -> None:
    """Its column may be called `weight`, or have lost its Greek letter to a code page."""
    for column in table.columns:
        texts = {row.cells[column] for row in rows if column not in _COLUMNS and row.has(column)}
        if len(texts) == 1 and re.fullmatch(r"0?[.,]\d+|[01]([.,]0*)?", text := texts.pop()):
            table.warn(
                f"the column {show(column)} is ignored, and eta is {_DEFAULT_ETA}; if its "
                f"{text} is the weight on sensing, name the column 'eta'"
            )


def _refuse_shifted(table: Table, rows: list[Row], eta: float | None) -> None:
    """Where a value is left out, those after it move left, and eta lands in the column before."""
    column = table.columns[table.columns.index("eta") - 1]
    if column not in RANGES or table.columns[0] == "eta":
        return
    for row in rows:
        if row.has(column):
            value = _number(table, row, column)
            signs = value == eta, 0 < value < 1 and column != "trip_s"  # bits and hertz are large
            if all(signs) or (row.lacks and any(signs)):
                raise table.fault(
                    row.line,
                    f"{row.cells[column]} looks like eta, so a value before it seems to be left "
                    "out; add that value, or else this row's eta",
                    column,
                )


def _warn_of_short(table: Table, rows: list[Row]) -> None:
    lacking = {column for row in rows for column in row.lacks}
    names = ", ".join(show(column) for column in table.columns if column in lacking)
    table.warn_of(
        [row.line for row in rows],
        f"too few values; the last columns ({names}) are taken to be empty",
    )


def _is_sue(row: Row) -> bool:
    """A row with a cell's values may well have the label NA."""
    return not row.cells["cell"] or not any(map(row.has, ("cell", *_CELL_ONLY_FIELDS)))


def _by_cell(table: Table, rows: list[Row]) -> list[list[Row]]:
    """Labels that read the same name one cell, whatever their letter case or Unicode form."""
    keys = {label: folded(label) for label in {row.cells["cell"] for row in rows}}
    readable = {key for label, key in keys.items() if not UNDECODED.search(label)}
    for label in filter(UNDECODED.search, keys):
        # An unknown code page has no known case. But a label in Latin-1 may be there in UTF-8 too.
        as_latin = folded(UNDECODED.sub(lambda byte: chr(ord(byte[0]) & 0xFF), label))
        keys[label] = as_latin if as_latin in readable else label
    cells: dict[str, list[Row]] = {}
    respelt = []
    for row in rows:
        tues = cells.setdefault(_ZERO_DECIMALS.sub(r"\1", key := keys[row.cells["cell"]]), [])
        tues.append(row)
        if key != keys[tues[0].cells["cell"]]:
            respelt.append(row.line)
    table.warn_of(respelt, "labels of the same whole number, as 1 and 1.0, are read as one cell")
    for key, (row, *_) in cells.items():
        if (bare := key.rstrip(".,;:\0\"'")) != key and bare in cells:
            raise table.fault(
                row.line,
                f"{show(row.cells['cell'])} is nearly the label in row {cells[bare][0].line}; "
                "make the two the same, or clearly different",
                "cell",
            )
    _warn_of_alike_labels(table, [tues[0] for tues in cells.values()])
    return list(cells.values())


def _warn_of_alike_labels(table: Table, first_rows: list[Row]) -> None:
    """Markup or a stray space in one row would split a cell in two."""
    lines: dict[str, list[int]] = {}
    for row in first_rows:
        lines.setdefault(_MARKUP.sub("", row.cells["cell"]), []).append(row.line)
    table.warn_of(
        [line for alike in lines.values() if len(alike) > 1 for line in alike],
        "labels that differ only in spaces or markup are read as different cells",
    )


def _check_for_statistics(table: Table, rows: list[Row]) -> None:
    """A spreadsheet's row of sums or averages would pass for one more user."""
    *others, last = rows
    rows_by_label = Counter(folded(row.cells["cell"]) for row in rows)
    named = {label for label, n in rows_by_label.items() if n == 1 and _STATISTIC.fullmatch(label)}
    suspects = [row.line for row in rows if named and folded(row.cells["cell"]) in named]
    label = folded(last.cells["cell"])
    if len(others) > 1 and all(last.has(field) for field in _SUMMED):
        columns = functools.cache(lambda field: [_number(table, row, field) for row in others])
        value = functools.partial(_number, table, last)
        rounding = _THREE_DIGITS if label in named else 1e-9
        if all(math.isclose(value(f), sum(columns(f)), rel_tol=rounding) for f in _SUMMED):
            raise ValueError(f"row {last.line} holds the sums of the rows above it; remove it")
        if all(_is_mean(value(field), columns(field)) for field in TUE_FIELDS):
            # Among users that are alike, a real one equals the average too.
            are_unlike = sum(len(set(columns(field))) > 1 for field in TUE_FIELDS) > 1
            is_new_cell = not _is_sue(last) and rows_by_label[label] == 1
            if label in named or (are_unlike and is_new_cell and len(others) > 2):
                raise ValueError(
                    f"row {last.line} holds the averages of the rows above it; remove it"
                )
            suspects += [last.line] * are_unlike
    table.warn_of(suspects, "read as a user, but looks like a statistic of other rows")


def _is_mean(value: float, column: list[float]) -> bool:
    """Up to rounding, unless that is large beside the column's range."""
    rounding = min(_THREE_DIGITS * value, (max(column) - min(column)) / 100)
    return math.isclose(value, sum(column) / len(column), abs_tol=rounding)


def _sue(table: Table, row: Row) -> dict[str, float]:
    for column in _CELL_ONLY_FIELDS:
        if row.has(column) and row.cells[column].strip("0.,"):
            raise table.fault(
                row.line,
                f"a row with no cell is an SUE, which has no {column}; name the row's cell, or "
                "leave this empty",
                column,
            )
    return {field: _number(table, row, field) for field in SUE_FIELDS}


def _cell(table: Table, rows: list[Row]) -> dict[str, Any]:
    owner = f"cell {show(rows[0].cells['cell'])}"
    return {
        **{field: _agreed(table, rows, field, owner) for field in CELL_FIELDS},
        "tues": [{field: _number(table, row, field) for field in TUE_FIELDS} for row in rows],
    }


def _agreed(table: Table, rows: list[Row], column: str, owner: str) -> float:
    first, value = rows[0], _number(table, rows[0], column)
    for row in rows:
        if row.cells[column] != first.cells[column] and _number(table, row, column) != value:
            raise table.fault(
                row.line,
                f"{owner} has {row.cells[column]} here but {first.cells[column]} in row "
                f"{first.line}; they must agree",
                column,
            )
    return value


def _number(table: Table, row: Row, column: str) -> float:
    try:
        return table.number(row.cells[column], *RANGES[column])
    except ValueError as error:
        raise table.fault(row.line, str(error), column) from None
