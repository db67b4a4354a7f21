"""Values as other tools hand them over, and settings that would do nothing."""

from collections import UserDict, UserList

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from iscc_gym import Scenario, evaluate, to_action
from tests.env_tools import IDS, ROOT, drawn, started

SPEEDS = [1e9, 2e9, 3e9]
CLEAN = {"cells": 3, "eta": {"uniform": [0.2, 0.4]}, "base_station": {"edge_hz": SPEEDS}}


@pytest.mark.parametrize(
    "change",
    [
        {"base_station": UserDict(edge_hz=UserList(SPEEDS))},  # as Hydra's are: no dict, no list
        {"base_station": {"edge_hz": pd.Series(SPEEDS, index=list("cba"))}},
        {"base_station": {"edge_hz": np.array([SPEEDS])}},
        {"base_station": {"edge_hz": np.array([SPEEDS]).T}},
        {"base_station": {"edge_hz": list(map(np.array, SPEEDS))}},
        {"base_station": {"EDGE_Hz": SPEEDS}},
        {"eta": {"uniform": np.array([[0.2, 0.4]])}},
        {"cells": np.array(3)},
        {"cells": np.array([[3.0]])},
        {"train": {"algo": "sac"}},
    ],
    ids=str,
)
def test_it_reads_like_the_clean_config(change):
    assert drawn(CLEAN | change) == drawn(CLEAN)


def test_a_key_in_another_case_overrides_the_preset_once():
    config = Scenario("mixed", {"ETA": 0.3, "Satellite": {"Altitude_KM": 600}}).config
    assert (config.eta, config.satellite.altitude_km, config.satellite.excess_gain_db) == (
        0.3,
        600,
        0,
    )
    with pytest.raises(ValueError, match="eta: this key is given twice"):
        Scenario("mixed", {"ETA": 0.3, "eta": 0.4})


@pytest.mark.parametrize("unit", ["ns", "ms", "m"])
def test_a_start_may_be_a_numpy_time_in_any_unit(unit):
    config = Scenario("orbit", {"orbit": {"start": np.datetime64("2025-03-01T07:04", unit)}}).config
    assert config.orbit.start == "2025-03-01T07:04:00Z"
    with pytest.raises(ValueError, match=r"orbit\.start: must be a UTC time"):
        Scenario("orbit", {"orbit": {"start": np.datetime64("NaT", unit)}})
    with pytest.raises(ValueError, match=r"traffic\.step_s: must be a number"):
        Scenario("orbit", {"traffic": {"step_s": np.timedelta64(2, unit)}})


def test_float32_shares_that_fill_the_frame_are_feasible():
    problem, shares = started("ISCC-Small-v0").unwrapped.problem, [0.1] * 5 + [0.6, 0.4]
    single = np.array(shares, np.float32)
    assert single[-2:].astype(float).sum() > 1
    assert evaluate(problem, single).utility == pytest.approx(evaluate(problem, shares).utility)
    assert to_action(single) == pytest.approx(to_action(shares), abs=1e-6)
    with pytest.raises(ValueError, match="at most 1"):
        evaluate(problem, [0.1] * 5 + [0.6, 0.400001])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"traffic": {"busy_factor": 100}}, r"traffic\.busy_factor .* needs traffic\.bursty: true"),
        ({"traffic": {"step_s": 1}}, r"traffic\.step_s .* needs traffic\.backlog: true"),
        ({"traffic": {"bursty": True, "quiet_to_busy_probability": 1}}, "needs a horizon above 1"),
        ({"sues": 0, "sue": {"power_dbm": 1}}, r"sue\.power_dbm .* needs an SUE"),
        ({"tues_per_cell": 1, "radar": {"cross_path_loss_db": 1}}, "two TUEs"),
    ],
)
def test_a_setting_that_changes_nothing_says_what_it_needs(config, message):
    with pytest.warns(UserWarning, match=message):
        gym.make("ISCC-Paper-v0", config=config)


@pytest.mark.filterwarnings("error")
def test_settings_that_count_and_stored_configs_get_no_warning():
    gym.make("ISCC-Backlog-v0", config=ROOT / "configs/envs/heavy_bursts.yaml")
    for env_id in IDS:
        gym.make("ISCC-Paper-v0", config=Scenario(env_id).config.to_dict())
