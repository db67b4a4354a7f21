"""Age of information: a user's data grows older until one of its tasks is done within a step."""

import numpy as np

import iscc_agents

STEP_S = 0.25


class Ages:
    observed = {"age_s": 1.0}  # a policy sees each user's age, divided by this typical size

    def start(self, network, config, rng):
        return {"age_s": np.zeros(network.shape)}

    def advance(self, state, users, config, rng):
        return {"age_s": np.where(users.delay_s < STEP_S, users.delay_s, state["age_s"] + STEP_S)}

    def report(self, state, users, config):
        return {"oldest_s": state["age_s"].max(axis=-1)}


def freshness(users):
    return -np.maximum(users.state["age_s"], users.delay_s).mean(axis=-1)


CONFIG = {"horizon": 16, "dynamics": Ages, "reward": freshness}


if __name__ == "__main__":
    print(iscc_agents.compare("random", env="small", config=CONFIG, episodes=10))
