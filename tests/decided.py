"""Configs, rewards and dynamics that the tests of decisions share."""

import numpy as np

TINY = {"cells": 2, "tues_per_cell": [2, 3], "sues": 2}
TWO = {"cpu_hz": {"min": 5e7, "max": 1e9}, "power_dbm": {"min": 0, "max": 30}}
FIVE = TWO | {"local_share": True, "uplink_share": True, "edge_share": True}


def profit(users):
    joules = users.energy_j() + users.power_w * users.sensing_share * 0.25
    return (users.radar_mi_bits / 1e6 - users.delay_s - 5 * joules).mean(axis=-1)


def cost(users):
    return -(users.delay_s + users.energy_j()).mean(axis=-1)


class Ages:
    observed = {"age_s": 1.0}

    def start(self, network, config, rng):
        return {"age_s": np.zeros(network.shape)}

    def advance(self, state, users, config, rng):
        return {"age_s": np.where(users.delay_s < 0.25, users.delay_s, state["age_s"] + 0.25)}


def freshness(users):
    return -np.maximum(users.state["age_s"], users.delay_s).mean(axis=-1)


class Fading:
    observed = {"loss_db": 10.0}

    def start(self, network, config, rng):
        return {"loss_db": rng.normal(20, 8, network.shape)}

    def adjust(self, state, inputs, config):
        return {"uplink_loss_db": inputs["uplink_loss_db"] + state["loss_db"]}

    def advance(self, state, users, config, rng):
        return {"loss_db": state["loss_db"] + rng.normal(0, 2, state["loss_db"].shape)}

    def report(self, state, users, config):
        return {"faded_users": state["loss_db"] > 20}
