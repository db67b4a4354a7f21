import re
import shlex

import numpy as np
import pytest

from iscc_gym.inputs.files import read_mapping
from tests.env_tools import IDS, ROOT, run_python

EXAMPLES = ROOT / "examples"
ZOO_FILE = EXAMPLES / "rl_zoo_ppo.yml"

# What the decimal numbers that each example prints must show.
CLAIMS = {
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


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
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
