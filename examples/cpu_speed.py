"""One more decision: how fast the devices compute. Slower saves energy, and costs delay."""

import gymnasium as gym
import numpy as np

import iscc_agents
import iscc_gym  # noqa: F401

POWER_W, JOULES_PER_SECOND_OF_DELAY = 0.2, 0.2


def delay_and_energy(users):
    return -(users.delay_s + users.energy_j(POWER_W) / JOULES_PER_SECOND_OF_DELAY).mean(axis=-1)


class CpuSpeed(gym.Wrapper):
    """One more action entry sets every CPU's speed, from 25% to 100% of its maximum."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-1, 1, (env.action_space.shape[0] + 1,), np.float32)

    def step(self, action):
        problem, factor = self.unwrapped.problem, 2.0 ** (np.clip(action[-1], -1, 1) - 1)
        self.unwrapped.set_problem(problem.replace(cpu_hz=factor * problem.cpu_hz))
        return self.env.step(action[:-1])


def make(config=None):
    config = config or {"cells": 2, "sues": 4, "reward": delay_and_energy}
    return CpuSpeed(gym.make("ISCC-Small-v0", config=config))


gym.register("MyLab/CpuSpeed-v0", make)

if __name__ == "__main__":
    result = iscc_agents.compare(
        policies={"Full speed": lambda observation: [0.9, 0.9, 0, 0, 1]},
        env="MyLab/CpuSpeed-v0",
        score="reward",
        episodes=10,
        pso_particles=20,
        pso_iterations=30,
        hide="fixed",
        workers=1,
    )
    print(result)
