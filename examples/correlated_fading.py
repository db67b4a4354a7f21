"""Rayleigh fading on every uplink that changes slowly: a Gauss-Markov process."""

import numpy as np

import iscc_agents

CORRELATION = 0.9  # between one step's channel and the next's


def gaussian(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


class Fading:
    """A policy sees the faded rates, so nothing more needs to be `observed`."""

    def start(self, network, config, rng):
        return {"h": gaussian(rng, network.shape)}

    def adjust(self, state, inputs, config):
        return {"uplink_loss_db": inputs["uplink_loss_db"] - 20 * np.log10(np.abs(state["h"]))}

    def advance(self, state, users, config, rng):
        fresh = gaussian(rng, state["h"].shape)
        return {"h": CORRELATION * state["h"] + np.sqrt(1 - CORRELATION**2) * fresh}


CONFIG = {"horizon": 16, "dynamics": Fading, "terrestrial": {"extra_loss_db": 45}}


if __name__ == "__main__":
    print(iscc_agents.compare("general", env="small", config=CONFIG, episodes=10))
