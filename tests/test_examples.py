import re
import runpy
import shlex

import gymnasium as gym
import numpy as np
import pytest

from iscc_gym.inputs.files import read_mapping
from tests import paper_equations as paper
from tests.env_tools import IDS, ROOT, run_python

EXAMPLES = ROOT / "examples"
ZOO_FILE = EXAMPLES / "rl_zoo_ppo.yml"

# What the decimal numbers that each example prints must show.
CLAIMS = {
    "cpu_speed": lambda x: x[0] < 0 and x[-3] < 0,  # the table's best return, and a loss to PSO
    "satellite_server": lambda x: x[0] > x[1] > x[2],
    "traffic_trace": lambda x: x[0] == x[1] > x[2] > 0,
    "measured_rates": lambda x: x[0] == x[1] > 0,
    "multi_agent": lambda x: 32 < x[0] < 256,
    "multi_objective": lambda x: (np.diff(x.reshape(4, 4)[:, 1:3], axis=0) < 0).all(),
    "own_channel_model": lambda x: x[0] < x[1],
    "record_video": lambda x: x.size == 0,
    "rewards": lambda x: x[0] > 0 > x[1] and x[2] < 0 < x[3],
    "satellite_pass": lambda x: 0.5 < x[0] < 1,
    "sb3_subprocess": lambda x: x[1] > 1.3 * x[0],
    "vector_envs": lambda x: x[1] == x[2] == pytest.approx(x[0], rel=0.3),
}
ARGUMENTS = {"satellite_pass": [128]}  # two pictures
# The row that each example enters in a comparison, and a mean that it must pass.
ROWS = {
    "genetic_algorithm": ("GA", 0.99),
    "torch_policy": ("REINFORCE", 0.95),
    "shared_dqn": ("DQN", 0.95),
}


# RLlib needs an older Gymnasium, so `make check-install` runs its example.
SCRIPTS = sorted(set(EXAMPLES.glob("*.py")) - {EXAMPLES / "rllib_ppo.py"})


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_example(path, tmp_path):
    output = run_python(path, *ARGUMENTS.get(path.stem, ()), cwd=tmp_path)
    if path.stem in ROWS:
        name, least = ROWS[path.stem]
        means = dict(re.findall(r"^(\S.*?) +(\d\.\d{5}) ", output, re.MULTILINE))
        assert float(means[name]) > max(least, float(means["Best fixed"])), output
        return
    assert CLAIMS[path.stem](np.array(re.findall(r"-?\d+\.\d+", output), dtype=float)), output
    for name in re.findall(r"saved (\S+)", output):
        assert (tmp_path / name).stat().st_size > 10_000


def test_the_rl_zoo_file_names_registered_ids():
    assert set(read_mapping(ZOO_FILE)) <= set(IDS)


def test_the_rl_zoo_command_trains(tmp_path):
    command, extra = re.search(r"python (.*)\n[\s\S]*instance: (.*)", ZOO_FILE.read_text()).groups()
    run_python(*shlex.split(f"{command} {extra}"), "-n", 2048, "--log-folder", tmp_path)
    assert (tmp_path / "ppo" / "ISCC-Paper-v0_1" / "ISCC-Paper-v0.zip").exists()


@pytest.mark.parametrize("server_hz", [2e9, 5e10])
def test_the_satellite_server_gives_a_linear_programs_delays(server_hz):
    wrapper = runpy.run_path(EXAMPLES / "satellite_server.py")["SatelliteServer"]
    config, (*taus, tau_b, tau_s) = {"cells": 2, "sues": 3}, (0.3, 0.001, 0.25, 0.4)
    env = wrapper(gym.make("ISCC-Paper-v0", config=config), server_hz)
    env.reset(seed=0)
    data, preset = env.unwrapped.problem.to_dict(), env.unwrapped.config.satellite
    trip_s = (data["sues"][0]["trip_s"] - preset.cloud_round_trip_s) / 2

    def local_s(user):
        return user["bits"] * user["cycles_per_bit"] / user["cpu_hz"]

    def on_satellite_s(user, link_bps, users):
        """The whole task over its part of the link, and then on its part of the server."""
        return users * user["bits"] * (1 / link_bps + user["cycles_per_bit"] / (server_hz / 2))

    tues = [
        (t, cell, tau) for cell, tau in zip(data["cells"], taus, strict=True) for t in cell["tues"]
    ]
    ground_s = [paper.least_tue_delay_s(tue, cell, tau, tau_b, 0) for tue, cell, tau in tues]

    def with_server_s(tue, cell, tau, users):
        upload_s = tue["bits"] * len(cell["tues"]) / (tau * tue["uplink_bps"])
        edge_s = tue["bits"] * tue["cycles_per_bit"] * len(cell["tues"]) / cell["edge_hz"]
        server_s = on_satellite_s(tue, tau_b * cell["backhaul_bps"], users)
        branches = [([local_s(tue), 0, 0], 0), ([0, upload_s + edge_s, upload_s], 0)]
        return paper._least_delay_s([*branches, ([0, upload_s, upload_s + server_s], trip_s)])

    users = sum(with_server_s(*each, 1) < s for each, s in zip(tues, ground_s, strict=True))
    delays_s = [min(with_server_s(*each, users), s) for each, s in zip(tues, ground_s, strict=True)]
    for sue in data["sues"]:
        server_s = on_satellite_s(sue, tau_s * sue["uplink_bps"], len(data["sues"]))
        delays_s.append(paper._least_delay_s([([local_s(sue), 0], 0), ([0, server_s], trip_s)]))
    assert users > 0
    info = env.step(2 * np.array([*taus, tau_b, tau_s]) - 1)[4]
    assert info["delay_s"] == pytest.approx(sum(delays_s), rel=1e-7)
