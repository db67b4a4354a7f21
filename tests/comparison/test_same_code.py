"""One command uses one version of the user's code, and a later command notices an edit."""

import importlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from iscc_agents import compare, solvers
from iscc_agents.same_code.digest import digest
from iscc_agents.same_code.probe import Probe
from iscc_gym import Scenario, per_user
from iscc_gym.inputs.code import load_object
from tests.decided import TWO
from tests.recipes import tiny_recipe

pytestmark = pytest.mark.usefixtures("quick_fitting")

TINY = {"cells": 1, "sues": 2}
QUICK = {"episodes": 4, "pso_particles": 5, "pso_iterations": 5, "hide": "fixed"}
CODE = """
import gymnasium as gym
import numpy as np

LIMIT = 0.3

def deadline(users):
    return (users.radar_mi_bits * (users.delay_s <= LIMIT)).mean(axis=-1) / 1e6

class Traffic:
    def arrivals(self, step, phase, config, rng):
        return rng.random((len(phase), config.num_users)) * 1e6 * LIMIT

class Scaled(gym.RewardWrapper):
    def reward(self, reward):
        return reward + LIMIT

def make(config=None):
    return Scaled(gym.make("ISCC-Small-v0", config=config))
"""
USES = {
    "reward": ("small", TINY | {"reward": "lab_code:deadline"}),
    "traffic": ("backlog", TINY | {"horizon": 3, "traffic": {"model": "lab_code:Traffic"}}),
    "wrapper": ("lab_code:Lab/Scaled-v0", TINY),
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "code.py").write_text(CODE)
    return tmp_path / "code.py"


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "lab_code.py").write_text(CODE + "gym.register('Lab/Scaled-v0', make)")
    monkeypatch.syspath_prepend(tmp_path)
    imported = importlib.import_module("lab_code")
    yield imported
    del sys.modules["lab_code"], imported.gym.registry["Lab/Scaled-v0"]


def edit(file, old="0.3", new="0.31"):
    file.write_text(file.read_text().replace(old, new))


def returns(result):
    return {row["method"]: row["returns"] for row in result.to_dict()["methods"]}


@pytest.mark.slow
@pytest.mark.parametrize("use", USES)
def test_the_probe_notices_a_small_change_but_not_another_cpus_rounding(module, use):
    before = Probe.of(Scenario(*USES[use]))
    rounded = {name: values * (1 + 1e-6) for name, values in before.columns.items()}
    assert before.difference(rounded) == ""
    module.LIMIT *= 1.01
    assert "'reward'" in before.difference(Probe.of(Scenario(*USES[use])).columns)


@pytest.mark.slow
@pytest.mark.parametrize("pick", [np.min, np.median, np.max])
def test_the_probe_reaches_any_delay_that_the_optimum_has(pick):
    env = Scenario("small").make()
    env.reset(seed=1000)
    problem = env.unwrapped.problem
    limit_s = pick(per_user(problem, solvers.optimal(problem).allocation).delay_s)

    def probe(limit_s):
        return Probe.of(Scenario("small", {"reward": lambda u: (u.delay_s < limit_s).sum(-1)}))

    assert probe(limit_s).difference(probe(1.02 * limit_s).columns)


def test_the_probe_reaches_small_shares_with_high_powers():
    def probe(bonus):
        def reward(users):
            return bonus * (users.radar_mi_bits.mean(axis=-1) > 1e6)

        return Probe.of(Scenario("small", {"reward": reward, "decisions": TWO}))

    assert probe(1.0).difference(probe(10.0).columns)


def test_an_edit_that_no_step_shows_is_named_once_but_a_comment_is_not(file, tmp_path):
    def go_on():
        Probe.of(Scenario("small", TINY | {"reward": f"{file}:deadline"})).keep_in(tmp_path)

    with warnings.catch_warnings(action="error"):
        go_on()
        edit(file, "LIMIT = 0.3", "# in seconds\nLIMIT = 0.3")
        go_on()
        edit(file, "/ 1e6", "/ 1e6 + (users.eta[..., 0] > 2)")
        with pytest.warns(UserWarning, match="seems to have been edited"):
            go_on()
        go_on()


def test_the_probe_does_not_take_noise_for_an_edit():
    rng = np.random.default_rng(0)
    scenario = Scenario("small", {"reward": lambda users: rng.random(len(users.bits))})
    first, second = Probe.of(scenario), Probe.of(scenario)
    assert (first.difference(second.columns), "observation" in first.columns) == ("", True)


def test_a_digest_follows_values_and_not_comments(file):
    first = digest(load_object(f"{file}:deadline"))
    edit(file, "LIMIT = 0.3", "# in seconds\nLIMIT = 0.3")
    assert digest(load_object(f"{file}:deadline")) == first
    edit(file, "0.3", "0.300000001")
    assert digest(load_object(f"{file}:deadline")) != first


@pytest.mark.slow
@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("limit", [0.3, 0.3 + 1e-9])
def test_workers_take_part_only_with_the_scripts_values(module, use, limit):
    module.LIMIT = limit
    arguments = dict(zip(("env", "config"), USES[use], strict=True), score="reward", **QUICK)
    with warnings.catch_warnings(record=True, action="always") as caught:
        two = compare("pso", workers=2, **arguments)
    assert returns(two) == returns(compare("pso", workers=1, **arguments))
    said = [each for each in caught if "without workers: in a new process" in str(each.message)]
    assert len(said) == len(caught) == (limit != 0.3)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_scan_keeps_its_code_and_the_next_call_sees_the_edit(file, workers, recwarn):
    def scan(solver, **more):
        config, vary = TINY | {"reward": f"{file}:deadline"}, {"sues": [1, 2]}
        result = compare(solvers={"Mine": solver}, config=config, vary=vary, **QUICK, **more)
        return [row["mean"] for row in result.to_dict()["rows"]]

    def editing(problem):
        edit(file, "= 0.3", "= 9.0")
        return solvers.greedy(problem)

    untouched = scan(solvers.greedy)
    assert scan(editing, workers=workers) == untouched != scan(solvers.greedy)
    assert not recwarn


@pytest.mark.slow
@pytest.mark.parametrize("command", ["train", "tune", "sweep"])
def test_continuing_is_refused_after_an_edit_that_changes_values(file, iscc_gym_command, command):
    recipe = tiny_recipe(timesteps=32, reward=f"{file}:deadline")
    Path("c.yaml").write_text(recipe.to_yaml())
    Path("s.yaml").write_text(json.dumps({"base": recipe.to_dict(), "compare": {"episodes": 2}}))
    tuned = f"--set reward={file}:deadline --set cells=1 --set n_steps=2 --timesteps 64 --trials 1"
    start, again = {
        "train": ("--config c.yaml", "--resume --allow-imports"),
        "tune": (tuned, tuned),
        "sweep": ("s.yaml --workers 1",) * 2,
    }[command]

    def run(options):
        return iscc_gym_command(command, *options.split(), "--out", "o")

    assert run(start)[0] == 0
    edit(file, "LIMIT = ", "# a comment\nLIMIT = ")
    assert run(again)[0] == 0
    edit(file)
    status, _, error = run(again)
    assert (status, "the code of reward gives another 'reward'" in error) == (1, True)
    next(Path("o").rglob("probe.json")).unlink()  # as in a folder of an earlier release
    assert run(again)[0] == 0
