import copy
import json
import pickle

import pytest

from iscc_gym import Problem, evaluate
from tests.env_tools import FIXTURES


@pytest.fixture
def data():
    return json.loads((FIXTURES / "problem_format_1.json").read_text())


def test_a_problem_is_a_value(data):
    problem = Problem.from_dict(data)
    assert (problem.num_cells, problem.tues_per_cell, problem.num_sues) == (2, (2, 0), 1)
    assert problem.num_users == len(problem.bits) == 3
    same = [Problem.from_dict(data), copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))]
    assert {problem, *same} == {problem}
    assert problem.with_eta(0.25).to_dict() == data | {"eta": 0.25}
    assert problem.with_eta(0.25) != problem


def test_a_problem_cannot_be_changed(data):
    problem, original = Problem.from_dict(data), copy.deepcopy(data)
    data["sues"][0]["bits"] = 1
    problem.to_dict()["sues"][0]["bits"] = 1
    with pytest.raises(AttributeError):
        problem.eta = 1
    assert problem.to_dict() == original


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.pop("eta"), "eta: this key is missing"),
        (lambda d: d.update(eta=1.5), "eta: must be a number from 0 to 1"),
        (lambda d: d.update(format=2), "format 2 needs a newer iscc-gym"),
        (lambda d: d.update(cells=3), "cells: .*list"),
        (lambda d: d.update(cells=[], sues=[]), "no user has work"),
        (lambda d: d["sues"].append(7), r"sues\[1\]: expected keys"),
        (lambda d: d["sues"][0].update(bits=float("nan")), r"sues\[0\].bits: .*nan"),
        (lambda d: d["sues"][0].update(bits=True), r"sues\[0\].bits"),
        (lambda d: d["sues"][0].update(bitz=1), "did you mean 'bits'"),
        (lambda d: d["cells"][0]["tues"][1].update(cpu_hz=0), r"cells\[0\].tues\[1\].cpu_hz"),
        (lambda d: d["cells"][1].update(trip_s=-1), r"cells\[1\].trip_s"),
        (lambda d: d.update(sues=d["sues"] * 1_000_001), "the limit is 1,000,000"),
    ],
)
def test_malformed_problems_are_named(data, spoil, message):
    spoil(data)
    with pytest.raises(ValueError, match=message):
        Problem.from_dict(data)


def test_a_dict_is_not_taken_for_a_problem(data):
    with pytest.raises(ValueError, match="from_dict"):
        evaluate(data, [0, 0, 0, 0])
    with pytest.raises(ValueError, match="from_dict"):
        Problem(data)
