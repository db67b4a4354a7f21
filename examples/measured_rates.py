"""Build a problem from measured rates, with no channel model, and solve it."""

import gymnasium as gym

import iscc_gym
from iscc_agents import solvers

device = {"cycles_per_bit": 1000, "cpu_hz": 5e8}
tues = [
    device | {"bits": 8e5, "uplink_bps": 92e6, "radar_bits": 6e5},
    device | {"bits": 3e5, "uplink_bps": 41e6, "radar_bits": 9e5},
]
cell = {"edge_hz": 5e9, "backhaul_bps": 48e6, "trip_s": 0.045, "tues": tues}
sue = device | {"bits": 5e5, "uplink_bps": 12e6, "radar_bits": 2e6, "trip_s": 0.045}
problem = iscc_gym.Problem.from_dict({"format": 1, "eta": 0.5, "cells": [cell], "sues": [sue]})

best = solvers.pso(problem, seed=0)
env = gym.make("ISCC-Paper-v0", config={"cells": problem.num_cells})
env.reset(options={"problem": problem})
info = env.step(iscc_gym.to_action(best.allocation))[4]
print(f"utility by the solver: {best.utility:.1f}")
print(f"utility in the env: {info['utility']:.1f}")
