"""No command destroys another's report, and a stopped scan continues."""

import json
from pathlib import Path

import numpy as np
import pytest

from iscc_agents import compare, solvers
from iscc_agents.cli import common
from iscc_agents.comparison.methods.method import Method
from iscc_agents.comparison.report import files
from iscc_agents.storage import locked

pytestmark = pytest.mark.usefixtures("quick_fitting")

CODE = """
def reward(users):
    return -1 * users.delay_s.max(axis=-1)

def solver(problem):
    return [0.2] * (problem.num_cells + 2)
"""
SCAN = "compare general --env small --episodes 10 --vary cells=1,2,3 --solver Mine=c.py:solver"


@pytest.fixture
def scan(iscc_gym_command, monkeypatch):
    """Runs `SCAN`, perhaps stopped at 3 cells. Returns its messages, and the cells that it ran."""
    Path("c.py").write_text(CODE)
    monkeypatch.setattr(files, "figure_files", lambda *_: {})
    real = Method.run

    def run(*more, stop=False):
        ran = set()

        def spy(method, context):
            if stop and context.scenario.config.cells == 3:
                raise KeyboardInterrupt
            ran.add(context.scenario.config.cells)
            return real(method, context)

        monkeypatch.setattr(Method, "run", spy)
        return iscc_gym_command(*SCAN.split(), "--set", "reward=c.py:reward", *more)[2], ran

    return run


def rows(folder):
    return json.loads(Path(folder, "scan.json").read_text(encoding="utf-8"))["rows"]


def test_a_default_folder_is_taken_at_once_and_goes_if_it_stays_empty(tmp_path):
    with common.on_exit:
        names = [common.fresh_folder(str(tmp_path / "results"), "a").name for _ in range(2)]
    assert (names, list(tmp_path.iterdir())) == (["a", "a-2"], [])


@pytest.mark.parametrize("command", ["compare", "reproduce"])
def test_a_folder_in_use_is_refused(iscc_gym_command, command):
    with locked(Path("o")):
        status, _, error = iscc_gym_command(command, "--out", "o")
    assert (status, error) == (1, "error: another command is running in o\n")


@pytest.mark.slow
@pytest.mark.parametrize("out", [(), ("--out", "results/compare-small")])
def test_a_stopped_scan_continues_to_the_same_numbers(scan, out):
    scan(*out, stop=True)
    Path("c.py").write_text("# a comment\n" + CODE)
    message, ran = scan(*out)
    assert ("continuing" in message, ran) == (True, {3})
    scan("--out", "whole")
    assert rows("results/compare-small") == rows("whole")
    assert not list(Path().rglob(files.SAVED))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "more"),
    [(CODE.replace("-1 *", "-2 *"), ()), (CODE.replace("0.2", "0.3"), ()), (CODE, ("--seed", 1))],
    ids=["reward", "solver", "setting"],
)
def test_another_command_moves_it_to_where_it_can_still_continue(scan, code, more):
    scan("--out", "o", stop=True)
    before = rows("o")
    Path("c.py").write_text(code)
    message, ran = scan("--out", "o", *more)
    assert (str(Path("o/stopped")) in message, ran, rows("o/stopped")) == (True, {1, 2, 3}, before)
    Path("c.py").write_text(CODE)
    assert scan("--out", "o/stopped")[1] == {3}


@pytest.mark.slow
def test_the_reports_of_a_long_scan_cost_a_fixed_multiple_of_the_last(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(files, "write_report", lambda scan, *_: sizes.append(len(scan.comparisons)))
    quick = {"episodes": 1, "hide": "fixed", "pso_iterations": 1, "out": tmp_path}
    compare("pso", config={"cells": 1}, vary={"eta": np.linspace(0, 1, 40)}, **quick)
    assert sizes[:5] == [1, 2, 3, 4, 5]
    assert sum(sizes) < 9 * 40  # a report after every value would make it 860


def test_a_reward_that_is_infinite_for_one_method_leaves_a_gap():
    def information(users):  # the optimum at eta = 0 never senses
        return np.where(users.sensing_share.min(axis=-1) > 0, 1, np.inf)

    arguments = {"config": {"reward": information}, "hide": ["fixed"], "episodes": 2}
    mine = {"Mine": lambda problem: solvers.optimal(problem.with_eta(0.9))}
    result = compare(solvers=mine, env="small", vary={"eta": [0.5, 0, 0.9]}, **arguments).to_dict()
    means = [row["mean"] for row in result["rows"] if row["method"] == "Paper's optimum"]
    assert means == [1, None, 1]
    assert "infinite" in result["left_out"]["Paper's optimum at eta = 0"]
    assert [row["mean"] for row in result["rows"] if row["method"] == "Mine"] == [1, 1, 1]


def test_varying_the_reward_under_the_papers_utility_is_pointed_out():
    vary = {"reward": ["raw", lambda users: -users.delay_s.max(axis=-1)]}
    with pytest.warns(UserWarning, match="varying the reward has no effect"):
        compare("pso", env="small", vary=vary, score="utility", episodes=2)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--set tues_per_cell=5000 --episodes 1", "(--score reward) avoids that"),
        ("--env backlog --set horizon=10000000", "lower the horizon"),
    ],
)
def test_a_limit_comes_with_advice_that_can_be_followed(iscc_gym_command, options, advice):
    status, _, error = iscc_gym_command("compare", "pso", *options.split())
    assert (status, advice in error, "use pso" in error) == (1, True, False)
