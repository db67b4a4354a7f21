"""TUEs that drive in straight lines, so that their path loss changes. The SUEs stay."""

import numpy as np

import iscc_agents

METRES_PER_STEP, NEAREST_M = 30.0, 10.0


class Driving:
    def start(self, network, config, rng):
        heading = np.exp(2j * np.pi * rng.random(network.shape)) * (network.cell >= 0)
        first_m = network.distance_m
        return {"first_m": first_m, "position_m": first_m + 0j, "heading": heading}

    def adjust(self, state, inputs, config):
        farther = np.maximum(np.abs(state["position_m"]), NEAREST_M) / state["first_m"]
        return {"uplink_loss_db": inputs["uplink_loss_db"] + 20 * np.log10(farther)}  # free space

    def advance(self, state, users, config, rng):
        return state | {"position_m": state["position_m"] + METRES_PER_STEP * state["heading"]}

    def report(self, state, users, config):
        return {"tue_distance_m": np.abs(state["position_m"][..., users.cell >= 0]).mean(axis=-1)}


CONFIG = {"horizon": 16, "dynamics": Driving, "terrestrial": {"extra_loss_db": 45}}


if __name__ == "__main__":
    print(iscc_agents.compare("general", env="small", config=CONFIG, episodes=10))
