"""The CSV form of a problem: a row for each user, which also holds its cell's values."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from iscc_gym.inputs.limits import MAX_TABLE_BYTES, MAX_USERS
from iscc_gym.inputs.tables import Row, Table
from iscc_gym.inputs.text import UNDECODED, StrPath, naming, read_text
from iscc_gym.inputs.values import show
from iscc_gym.model.batch import CELL_FIELDS, SUE_FIELDS, TUE_FIELDS
from iscc_gym.model.problem_format import RANGES

FORMATS = "JSON, YAML or CSV"
_DEFAULT_ETA = 0.5
_CELL_ONLY_FIELDS = tuple(field for field in CELL_FIELDS if field not in SUE_FIELDS)
# How R, pandas, MATLAB, databases and spreadsheets write that there is no value.
_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "\\n"}


def is_problem_table(path: StrPath) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix != ".txt" or not Path(path).is_file():
        return suffix in (".csv", ".tsv")
    with naming(path):  # Excel's name for a table with tabs, but it may as well hold YAML
        return not re.search(r"\bsues\W?\s*:", read_text(path, MAX_TABLE_BYTES, FORMATS))


def read_problem_table(path: StrPath) -> dict[str, Any]:
    """The dict form of the problem in a table. Cells come in the order of their first rows."""
    with naming(path):
        table = Table(read_text(path, MAX_TABLE_BYTES, FORMATS), ("cell", *RANGES), MAX_USERS)
        table.refuse_misspelt()
        table.require(("cell", *SUE_FIELDS))
        if not table.rows:
            raise ValueError("the table has no rows; it needs one for each user")
        table.learn_decimal_mark(RANGES)
        _refuse_totals(table)
        sues = [_sue(table, row) for row in table.rows if _is_sue(row)]
        cells = _by_cell([row for row in table.rows if not _is_sue(row)])
        if cells:
            table.require(CELL_FIELDS)
        with_eta = [row for row in table.rows if _has(row, "eta")]
        return {
            "eta": _agreed(table, with_eta, "eta", "the problem") if with_eta else _DEFAULT_ETA,
            "cells": [_cell(table, rows) for rows in cells],
            "sues": sues,
        }


def _has(row: Row, column: str) -> bool:
    text = row.cells.get(column, "")
    return bool(text) and text.lower() not in _NO_VALUE


def _is_sue(row: Row) -> bool:
    """A row with a cell's values may well have the label NA."""
    if not row.cells["cell"]:
        return True
    return not any(_has(row, column) for column in ("cell", *_CELL_ONLY_FIELDS))


def _by_cell(rows: list[Row]) -> list[list[Row]]:
    """Labels that read the same name one cell, whatever their letter case or Unicode form."""
    keys = {label: _plain(label) for label in {row.cells["cell"] for row in rows}}
    readable = {key for label, key in keys.items() if not UNDECODED.search(label)}
    for label in filter(UNDECODED.search, keys):
        # An unknown code page has no known case. A stray Latin-1 letter in UTF-8 shows by its twin.
        twin = _plain(UNDECODED.sub(lambda byte: chr(ord(byte[0]) & 0xFF), label))
        keys[label] = twin if twin in readable else label
    cells: dict[str, list[Row]] = {}
    for row in rows:
        cells.setdefault(keys[row.cells["cell"]], []).append(row)
    for key, (row, *_) in cells.items():
        if (bare := key.rstrip(".,;:\0")) != key and bare in cells:
            raise ValueError(
                f"row {row.line}, column cell: {show(row.cells['cell'])} is nearly the label in "
                f"row {cells[bare][0].line}; make the two the same, or clearly different"
            )
    return list(cells.values())


def _plain(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def _refuse_totals(table: Table) -> None:
    """A spreadsheet's row of sums would pass for one more user."""
    *others, last = table.rows
    if len(others) > 1 and all(
        _has(last, field)
        and math.isclose(_number(table, last, field), sum(_number(table, r, field) for r in others))
        for field in ("cycles_per_bit", "cpu_hz", "bits")
    ):
        raise ValueError(f"row {last.line} holds the sums of the rows above it; remove it")


def _sue(table: Table, row: Row) -> dict[str, float]:
    for column in _CELL_ONLY_FIELDS:
        if _has(row, column) and row.cells[column].strip("0.,"):
            raise ValueError(
                f"row {row.line}, column {column}: a row with no cell is an SUE, which has no "
                f"{column}; name the row's cell, or leave this empty"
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
            raise ValueError(
                f"row {row.line}, column {column}: {owner} has {row.cells[column]} here but "
                f"{first.cells[column]} in row {first.line}; they must agree"
            )
    return value


def _number(table: Table, row: Row, column: str) -> float:
    try:
        return table.number(row.cells[column], *RANGES[column])
    except ValueError as error:
        raise ValueError(f"row {row.line}, column {column}: {error}") from None
