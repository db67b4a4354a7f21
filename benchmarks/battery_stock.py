"""Train Stable-Baselines3's PPO and SAC on ISCC-Battery-v0, with its defaults and no wrappers.

python benchmarks/battery_stock.py runs/stock
"""

import sys
import time
from pathlib import Path

import torch
from stable_baselines3 import PPO, SAC

import iscc_agents

STEPS, NUM_ENVS = {PPO: 250_000, SAC: 100_000}, 16

if __name__ == "__main__":
    torch.set_num_threads(1)
    for algorithm, steps in STEPS.items():
        for seed in range(3):
            envs = iscc_agents.make_sb3_env("ISCC-Battery-v0", NUM_ENVS, seed=seed)
            name, started = f"{algorithm.__name__.lower()}-{seed}", time.process_time()
            # The default buffer of a million steps would never fill, but takes gigabytes.
            options = {"buffer_size": steps} if algorithm is SAC else {}
            model = algorithm("MlpPolicy", envs, seed=seed, device="cpu", **options).learn(steps)
            model.save(Path(sys.argv[1], name))
            print(f"{name}: {time.process_time() - started:.0f} CPU seconds", flush=True)
