"""What a seed means is part of an id. If this fails, the change needs a new version of the id.

To pin a new id, run `python -m tests.envs.test_pinned`.
"""

import json

import numpy as np
import pytest

from tests.env_tools import FIXTURES, IDS, column, started, tues_of

PINNED = FIXTURES / "episodes.json"


def fingerprint(problem):
    """The first, last and summed value of every field."""
    data = problem.to_dict()
    figures = {"eta": [data["eta"]]}
    for kind, items in {"cell": data["cells"], "tue": tues_of(data), "sue": data["sues"]}.items():
        for key in sorted(items[0].keys() - {"tues"}):
            values = column(items, key)
            figures[f"{kind}.{key}"] = [values[0], values[-1], values.sum()]
    return figures


def record(env_id):
    """The first and last problem and all rewards of 70 steps, which span more than one episode."""
    env, rewards = started(env_id, seed=2024), []
    figures = {f"first {key}": v for key, v in fingerprint(env.unwrapped.problem).items()}
    for _ in range(70):
        _, reward, *ended, _ = env.step(np.linspace(-0.9, -0.3, env.action_space.shape[0]))
        rewards.append(reward)
        if any(ended):
            env.reset()
    figures |= {f"last {key}": v for key, v in fingerprint(env.unwrapped.problem).items()}
    return figures | {"rewards": rewards}


@pytest.mark.parametrize("env_id", IDS)
def test_a_seed_still_means_the_same(env_id):
    pinned = json.loads(PINNED.read_text())[env_id]
    # Processors round the float32 sines behind shadowing differently.
    assert record(env_id) == {key: pytest.approx(v, rel=1e-6) for key, v in pinned.items()}


@pytest.mark.parametrize(
    "env_id", [f"ISCC-{x}-v0" for x in ("Mixed", "Backlog", "Orbit", "Battery")]
)
def test_an_observation_keeps_its_order_and_scales(env_id):
    pinned = json.loads((FIXTURES / "observations.json").read_text())[env_id]
    config = {"cells": 2, "tues_per_cell": [6, 1], "sues": 2, "observation": "full"}
    env = started(env_id, config)
    assert list(env.unwrapped.observation_names) == list(pinned)
    assert env.reset(seed=2024)[0] == pytest.approx(list(pinned.values()), abs=2e-5)


if __name__ == "__main__":
    known = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for new_id in [env_id for env_id in IDS if env_id not in known]:
        known[new_id] = {k: [float(f"{x:.9g}") for x in v] for k, v in record(new_id).items()}
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in known.items())
    PINNED.write_text(f"{{\n{lines}\n}}\n")
