"""One observation takes a compiled path, which must act as the NumPy path for batches does."""

import gymnasium as gym
import numpy as np
import pytest

from iscc_agents import load_policy
from iscc_agents.learning.policies.networks import shared_layer_sizes
from iscc_agents.learning.policies.policy import Policy
from iscc_gym import Scenario


def observations(env_id, count, **config):
    envs = gym.make_vec(env_id, count, config=config)
    return envs.reset(seed=0)[0], envs.config


def random_policy(config, network, width):
    observer, rng = Scenario(config=config).observer, np.random.default_rng(0)
    choices = config.subframes and config.subframes + 1
    sizes = observer.cell_size, observer.global_size, width, choices, network == "sized"
    weights = {}
    for name, (inputs, outputs) in shared_layer_sizes(*sizes).items():
        weights[f"{name}.weight"] = rng.normal(0, (2 / inputs) ** 0.5, (outputs, inputs))
        weights[f"{name}.bias"] = rng.normal(0, 0.1, outputs)
    return Policy(network, weights, config, {})


def assert_acts_as_in_a_batch(policy, batch):
    alone, together = np.array([policy(observation) for observation in batch]), policy(batch)
    assert alone.dtype == together.dtype
    assert np.ptp(together, axis=0).max() > 0.01  # the network does look at its input
    np.testing.assert_allclose(alone, together, atol=1e-5)


@pytest.mark.parametrize("name", ["Mixed", "Backlog"])
def test_shipped_policies(name):
    batch, _ = observations(f"ISCC-{name}-v0", 100)
    assert_acts_as_in_a_batch(load_policy(f"{name.lower()}-ppo"), batch)


@pytest.mark.parametrize("subframes", [None, 1, 10])
@pytest.mark.parametrize(
    ("network", "width", "cells"), [("shared", 7, 0), ("sized", 20, 1), ("sized", 33, 40)]
)
def test_any_width_and_number_of_cells(network, width, cells, subframes):
    batch, config = observations("ISCC-Mixed-v0", 30, cells=cells, subframes=subframes)
    assert_acts_as_in_a_batch(random_policy(config, network, width), batch)


def test_a_bad_observation_is_still_named():
    policy, (batch, _) = load_policy("mixed-ppo"), observations("ISCC-Mixed-v0", 1)
    with pytest.raises(ValueError, match="does not fit this policy"):
        policy(batch[0, 1:])
    batch[0, 3] = np.inf
    with pytest.raises(ValueError, match="NaN or infinite"):
        policy(batch[0])


def test_the_guess_at_an_unseen_join_share():
    batch, _ = observations("ISCC-Mixed-v0", 50, tues_per_cell=10)
    assert_acts_as_in_a_batch(load_policy("general"), batch)
