"""A problem as a CSV, the way spreadsheets save it."""

import pytest

from iscc_gym import Problem
from iscc_gym.model import problem_table
from tests.element_files import saved
from tests.env_tools import ROOT

TEXT = (ROOT / "configs" / "problem.csv").read_text()
PROBLEM = Problem.from_file(ROOT / "configs" / "problem.json")
GERMAN = TEXT.replace(",", ";").replace(".", ",")


def cells(change):
    return "\n".join(",".join(change(line.split(","))) for line in TEXT.splitlines())


def read(folder, content, name="a.csv"):
    return Problem.from_file(saved(folder, content, name))


SAME = {
    "as shipped": TEXT,
    "semicolons and decimal commas": GERMAN,
    "grouped digits": GERMAN.replace(";1000;", ";1.000;").replace("2e9", "2.000.000.000,00"),
    "spaced digits": GERMAN.replace("8e5", "800\xa0000").encode("cp1252"),
    "quoted groups": TEXT.replace(",1500,", ',"1,500",').replace("8e5", '"800,000.0"'),
    "quoted decimal commas": cells(lambda row: [f'"{x.replace(".", ",")}"' for x in row]),
    "tabs in UTF-16": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a title and empty rows": f"sep=;\nCell test, by eta;;\n\n{GERMAN}".replace("\ns", "\n;;;\ns"),
    "letter case": TEXT.upper().replace("NORTH", "North", 1),
    "spaces": TEXT.replace(",", " , ").replace("edge_hz", "Edge Hz"),
    "labels in a code page": TEXT.replace("north", "Süd").replace("south", "Säd").encode("cp850"),
    "labels in GBK": TEXT.replace("north", "北").replace("south", "南").encode("gbk"),
    "two forms of one label": TEXT.replace("north", "Su\u0308d", 1).replace("north", "Süd"),
    "the labels 0 and NA": TEXT.replace("north", "0").replace("south", "NA"),
    "R's missing values": TEXT.replace("\n,,,", "\nNA,NA,NA,"),
    "no eta": cells(lambda row: row[:-1]),
    "eta once": TEXT.replace(",0.5\n", ",\n", 4),
    "other order, with notes": cells(lambda row: ["", *row[::-1], "note", ""]),
    "rows of a cell apart": "\n".join(TEXT.splitlines()[i] for i in (0, 1, 4, 3, 5, 2)),
}


@pytest.mark.parametrize("kind", SAME)
def test_the_table_is_the_json_problem(tmp_path, kind):
    assert read(tmp_path, SAME[kind]) == PROBLEM


def test_eta_is_read_and_sues_need_no_cell_columns(tmp_path):
    assert read(tmp_path, TEXT.replace(",0.5\n", ",0.25\n")) == PROBLEM.with_eta(0.25)
    lines = cells(lambda row: [row[0], *row[3:]]).splitlines()
    sues = read(tmp_path, "\n".join([lines[0], *lines[4:]]))
    assert sues.to_dict() == PROBLEM.to_dict() | {"cells": []}


def test_a_txt_file_may_hold_a_table_or_yaml(tmp_path):
    assert read(tmp_path, TEXT.replace(",", "\t"), "a.txt") == PROBLEM
    assert read(tmp_path, (ROOT / "configs" / "problem.json").read_text(), "a.txt") == PROBLEM


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("2e9", "3e9", 1), "row 3, column edge_hz: cell 'north' has 2e9 .* row 2"),
        (TEXT.replace(",0.5\n", ",0.6\n", 1), "row 3, column eta: .*must agree"),
        ("Title\n\n" + TEXT.replace("6e5", "lots"), "row 6, column bits: must be a number"),
        (TEXT.replace("6e5", "-1"), "row 4, column bits: must be a number from 0"),
        (TEXT.replace("6e5", ""), "row 4, column bits: the value is missing"),
        (TEXT.replace("south", ""), "row 4, column edge_hz: a row with no cell is an SUE"),
        (TEXT.replace("south", "north."), "row 4, column cell: 'north.' is nearly"),
        (TEXT.replace("0.207", "0,207"), "row 2: there are more values than columns"),
        (GERMAN.replace("1500", "1,500").replace("0,207", "0.207"), "row 4, .* 1.5 or 1500"),
        (TEXT.replace("cpu_hz", "cpu_ghz"), "row 1: unknown column 'cpu_ghz'; .*'cpu_hz'"),
        (TEXT.replace(",eta", ",etta"), "row 1: unknown column 'etta'; .*'eta'"),
        (TEXT.replace(",eta", ",Bits"), "row 1: the column 'bits' is there twice"),
        (cells(lambda row: row[1:]), "row 1: the column 'cell' is missing"),
        (TEXT + "Total,6e9,1.6e9,1.035,3.1e6,5500,2.5e9,5.9e8,9e6,", "row 7 holds the sums"),
        (TEXT.partition("\n")[0], "no rows"),
        (TEXT.partition("\n")[2], "found no header row"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_name_the_row_and_the_column(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"a\.csv: .*{message}"):
        read(tmp_path, content)


def test_too_many_rows_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(problem_table, "MAX_USERS", 5)
    assert read(tmp_path, TEXT + "\n,,,\n" * 9) == PROBLEM
    with pytest.raises(ValueError, match="more rows than the limit of 5"):
        read(tmp_path, TEXT + "x" + ",y" * 20 + "\n")
