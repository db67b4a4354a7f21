"""Train PPO-Lagrangian to sense as much as it can while at most 10% of the users are late.

PPO gets the reward less a price on lateness. After each step, the price rises if more users were
late than the limit allows, and falls if fewer were.
"""

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

import iscc_agents
from iscc_gym.wrappers import LogitAction

DEADLINE_S, MOST_LATE, PRICE_RATE = 0.4, 0.1, 0.02


def sensing(users):
    late = users.delay_s > DEADLINE_S
    return {"reward": users.radar_mi_bits.mean(axis=-1) / 1e6, "late": late.mean(axis=-1)}


class Lagrangian(VecEnvWrapper):
    price = 0.0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        excess = np.array([info["late"] for info in infos]) - MOST_LATE
        self.price = max(self.price + PRICE_RATE * excess.mean(), 0.0)
        return observations, rewards - self.price * excess, dones, infos


ENV, CONFIG = "ISCC-Small-v0", {"reward": sensing}
envs = Lagrangian(iscc_agents.make_sb3_env(ENV, 128, CONFIG, seed=0, wrappers=[LogitAction]))
model = PPO(
    iscc_agents.SharedPolicy, envs, 1e-3, n_steps=4, batch_size=256, n_epochs=4, seed=0
).learn(100_000)
print(
    iscc_agents.compare(
        policies={"PPO-Lagrangian": model},
        env=ENV,
        config=CONFIG,
        limits={"late": MOST_LATE},
        episodes=20,
    )
)
