"""Trade sensing against delay on one problem, with MO-Gymnasium."""

import mo_gymnasium
import numpy as np
from mo_gymnasium.wrappers import LinearReward

import iscc_gym

env = LinearReward(mo_gymnasium.make("MO-ISCC-Paper-v0"), weight=np.array([0.3, 0.7]))
for share in (0.0, 0.1, 0.2, 0.4):
    env.reset(seed=0)
    _, weighted, _, _, info = env.step(iscc_gym.to_action([share] * 12))
    mbit, negative_delay_s = info["vector_reward"]
    print(f"share {share}: {mbit:.2f} Mbit, {-negative_delay_s:.2f} s a user, sum {weighted:.2f}")
