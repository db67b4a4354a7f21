import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from iscc_agents import compare, solvers
from iscc_agents.learning.runs.training import start_run
from iscc_agents.studies.comparison.axis import label_of
from tests.recipes import tiny_recipe
from tests.studies.test_own_methods import SMALL

pytestmark = pytest.mark.usefixtures("quick_fitting")

QUANTITIES = ("mean", "utility", "radar_mi_bits", "delay_s")


def test_each_value_holds_the_optimums_own_figures_on_the_same_draws():
    key, values, tasks = "satellite.altitude_km", np.array([500, 20_000]), []
    data = compare("pso", env="mixed", config=SMALL, vary={key: values}, episodes=10).to_dict()
    for value, row in zip(
        values, [r for r in data["rows"] if r["method"] == "Optimum"], strict=True
    ):
        envs = gym.make_vec(
            "ISCC-Mixed-v0", 10, config=SMALL | {"satellite": {"altitude_km": value}}
        )
        envs.reset(seed=data["env_seed"])
        tasks.append([problem.to_dict()["sues"][0]["bits"] for problem in envs.problems])
        assert row[key] == value
        for name in QUANTITIES[1:]:
            expected = np.mean(
                [getattr(solvers.optimal(problem), name) for problem in envs.problems]
            )
            assert row[f"{name}_low"] < row[name] == pytest.approx(expected)
    assert tasks[0] == tasks[1]


def test_a_policy_that_does_not_fit_leaves_a_marked_gap(iscc_gym_command):
    start_run(tiny_recipe(policy="mlp", timesteps=32), Path("mlp"), "")
    status, output, _ = iscc_gym_command(
        "compare", "mlp", "--vary", "Cells=2,3", "--episodes", 2, "--out", "o"
    )
    assert status == 0
    assert "mlp at cells = 2 is left out" in output
    with Path("o/scan.csv").open() as file:
        gap, point = (row for row in csv.DictReader(file) if row["method"] == "mlp")
    assert list(gap) == [
        "cells",
        "method",
        *(q + end for q in QUANTITIES for end in ("", "_low", "_high")),
        "gap",
    ]
    assert (gap["mean"], "cells = 3" in gap["gap"], point["gap"]) == ("", True, "")
    assert 0 < float(point["mean"]) < 1
    for name in QUANTITIES:
        assert b"/MediaBox [ 0 0 252 " in Path(f"o/scan-{name}.pdf").read_bytes()  # 3.5 inches
    assert iscc_gym_command("compare", "mlp", "--episodes", 2, "--out", "o")[0] == 0
    assert not list(Path("o").glob("scan*"))  # they belonged to the report that was replaced
    assert Path("o/learning.pdf").exists()


def test_an_axis_has_its_unit():
    keys = "satellite.altitude_km", "tue.power_dbm", "noise_dbm_per_hz", "tues_per_cell"
    labels = ["Satellite altitude (km)", "TUE power (dBm)", "Noise (dBm/Hz)", "TUEs per cell"]
    assert list(map(label_of, keys)) == labels


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vary", "cells"], "a key with its values"),
        (["--vary", "cels=1,2"], "did you mean 'cells'"),
        (["--vary", "eta=0.5,2"], "vary: eta: must be a number from 0 to 1"),
        (["--vary", "eta=0,1,0,5"], "given twice"),
        (["--vary", "eta=0,1", "--vary", "cells=1,2,3"], "equally many values"),
        (["--vary", "eta=0,1", "--set", "eta=1"], "both set and varied"),
        (["--reference", "nobody"], "no method is called 'nobody'"),
        (["--solver", "X=missing.py:f"], "cannot load missing.py:f"),
        (["hindsight"], "needs work that carries over"),
        (["--env", "CartPole-v1"], "not an ISCC env"),
    ],
)
def test_bad_input_is_named_before_any_work(iscc_gym_command, arguments, cause):
    status, _, error = iscc_gym_command("compare", *arguments)
    assert (status, error.count("\n")) == (1, 1)
    assert cause in error
    assert not list(Path().iterdir())
