"""The fraction of the optimum that `general` reaches at each size, as a Markdown table.

Run it as a script; it takes minutes, and exits non-zero if a size falls short.
"""

import itertools
import sys

import gymnasium as gym
import numpy as np

from iscc_agents import load_policy, solvers

CELLS, USERS, PROBLEMS, TARGET = (2, 5, 10, 20, 50, 100), (1, 3, 5, 8, 10), 200, 0.999


def mean_share(policy, env_id, **config):
    envs = gym.make_vec(env_id, PROBLEMS, config=config)
    observations, _ = envs.reset(seed=0)
    best = [solvers.optimal(problem).utility for problem in envs.problems]
    return np.mean(envs.step(policy(observations))[4]["utility"] / best)


if __name__ == "__main__":
    policy, lowest = load_policy(sys.argv[1] if len(sys.argv) > 1 else "general"), 1.0
    print("| Conditions | Cells |", " | ".join(f"{users} a cell" for users in USERS), "|")
    print("|---|" + "---:|" * (1 + len(USERS)))
    for name, cells in itertools.product(("Mixed", "Paper"), CELLS):
        shares = [
            min(
                mean_share(policy, f"ISCC-{name}-v0", cells=cells, tues_per_cell=users, sues=sues)
                for sues in {30, 3 * cells}
            )
            for users in USERS
        ]
        print(f"| {name} | {cells} |", " | ".join(f"{x:.5f}" for x in shares), "|", flush=True)
        lowest = min(lowest, *shares)
    sys.exit(int(lowest < TARGET))
