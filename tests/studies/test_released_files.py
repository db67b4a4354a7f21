"""Files that releases wrote. Plots, pages and logs were taken out of the sweep's folder."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

from iscc_agents.learning.learners.recipe import Recipe
from tests.env_tools import FIXTURES, ROOT


def read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def assert_holds(new, old, skipped=()):
    """Every key of `old` is in `new`, with the same value."""
    if isinstance(old, dict):
        for key in old:
            if key not in skipped and not key.endswith(("_low", "_high")):
                assert_holds(new[key], old[key], skipped)
        assert old.keys() <= new.keys()
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, skipped)
    else:
        assert new == (pytest.approx(old, rel=2e-5, abs=2e-4) if isinstance(old, float) else old)


def by_name(results):
    return results | {"methods": {row["method"]: row for row in results["methods"]}}


VOLATILE = ("iscc_gym", "decision_s", "command", "note", "win_rate_against_pso")


@pytest.mark.slow
def test_a_sweep_needs_no_training_and_reports_the_same(iscc_gym_command):
    shutil.copytree(FIXTURES / "sweep_format_1", "out")
    stored = by_name(read("out/reports/mixed/results.json"))
    status, output, _ = iscc_gym_command(
        "sweep", FIXTURES / "sweep_format_1_study.yaml", "--out", "out"
    )
    assert status == 0
    assert "2 finished, 0 to run" in output
    assert_holds(by_name(read("out/reports/mixed/results.json")), stored, VOLATILE)
    assert len(list(Path("out/jobs").glob("*/curve.png"))) == 2  # drawn if it is missing


@pytest.mark.slow
def test_a_report_is_replaced_by_one_with_all_its_keys_and_values(iscc_gym_command):
    Path("out").mkdir()
    shutil.copy(FIXTURES / "results_format_1.json", "out/results.json")
    assert iscc_gym_command("compare", "mixed-ppo", "--episodes", 4, "--out", "out")[0] == 0
    stored = by_name(read(FIXTURES / "results_format_1.json"))
    assert_holds(by_name(read("out/results.json")), stored, VOLATILE)


def test_a_solution_keeps_its_keys_and_values(iscc_gym_command):
    asked = "--frontier", 3, "--solver", "optimal", "--solver", "greedy-otps", "--json"
    output = iscc_gym_command("solve", ROOT / "configs/problem.json", *asked)[1]
    assert_holds(json.loads(output), read(FIXTURES / "solution_format_1.json"))


TD3 = FIXTURES / "td3_on_backlog_0_1"  # its defaults have changed since


@pytest.mark.slow
def test_a_sweep_keeps_the_defaults_that_it_began_with(iscc_gym_command):
    shutil.copytree(TD3 / "sweep", "out")
    Path("study.yaml").write_text((TD3 / "study.yaml").read_text().replace("[0]", "[0, 1]"))
    status, output, _ = iscc_gym_command("sweep", "study.yaml", "--out", "out", "--workers", 1)
    assert status == 0
    assert "1 finished, 1 to run" in output
    old, new = (Recipe.from_file(f"out/jobs/td3_seed={seed}/config.yaml") for seed in (0, 1))
    assert old.difference(new, ignore=("train.seed",)) is None
    assert (new.training.gamma, new.training.actor_rate_factor) == (0.5, 1)
    assert Recipe.from_file(None, {"env": "backlog", "algo": "td3"}).training.gamma == 0.8


@pytest.mark.slow
def test_a_search_keeps_the_defaults_that_it_began_with(iscc_gym_command):
    shutil.copytree(TD3 / "search", "out")
    keys = [f"--set={key}" for key in ("cells=1", "sues=2", "horizon=4", "validation_steps=8")]
    options = ["--env=backlog", "--algo=td3", "--timesteps=64", "--trials=1", "--out=out"]
    assert iscc_gym_command("tune", *options, *keys)[0] == 0
    assert Recipe.from_file("out/best.yaml").training.baseline == "fixed"


@pytest.mark.slow
def test_a_scan_is_replaced_by_one_with_all_its_columns_and_values(iscc_gym_command):
    shutil.copytree(FIXTURES / "scan_format_1", "relscan")
    stored, header = read("relscan/scan.json"), Path("relscan/scan.csv").read_text().split()[0]
    assert iscc_gym_command(*stored["command"].split()[1:])[0] == 0
    assert_holds(read("relscan/scan.json"), stored, VOLATILE)
    assert Path("relscan/scan.csv").read_text().startswith(header)


def test_a_zip_with_the_shared_policy_acts_as_it_did():
    from stable_baselines3 import PPO

    model = PPO.load(FIXTURES / "shared_policy_0_2.zip", clip_range=0.2)
    observation, _ = gym.make("ISCC-Mixed-v0", config={"cells": 2, "sues": 3}).reset(seed=0)
    logits = [3.1187677, 0.0841917, 0.5431437, -0.5580135, -1.9983159, -0.1693166]
    assert model.predict(observation, deterministic=True)[0] == pytest.approx(logits, abs=1e-5)
