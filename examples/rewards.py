"""Four alternatives to the paper's reward, each a function of every user's outcome.

Give one to any command, as in `iscc-gym compare --env mixed --set reward=examples/rewards.py:fair`.
"""

import gymnasium as gym

import iscc_gym

DEADLINE_S = 0.3
POWER_W, JOULES_PER_SECOND_OF_DELAY, BUDGET_J = 0.2, 0.5, 0.1


def deadline(users):
    """Radar information counts only if the user's task is done in time. In Mbit per user."""
    return (users.radar_mi_bits * (users.delay_s <= DEADLINE_S)).mean(axis=-1) / 1e6


def fair(users):
    """The delay of the user who waits longest."""
    return -users.delay_s.max(axis=-1)


def delay_and_energy(users):
    """The other entries go into `info`, where a safe-RL library looks for "cost"."""
    energy_j = users.energy_j(POWER_W)
    return {
        "reward": -(users.delay_s + energy_j / JOULES_PER_SECOND_OF_DELAY).mean(axis=-1),
        "energy_j": energy_j.mean(axis=-1),
        "cost": (energy_j > BUDGET_J).mean(axis=-1),  # the share of users over their budget
    }


def linear(users):
    """The paper's trade-off at 1 Mbit and 2 s a user, but every second of delay costs the same."""
    return (users.radar_mi_bits / 1e6 - users.delay_s / 2).mean(axis=-1)


if __name__ == "__main__":
    for reward in (deadline, fair, delay_and_energy, linear):
        env = gym.make("ISCC-Paper-v0", config={"reward": reward})
        env.reset(seed=0)
        _, value, _, _, info = env.step(iscc_gym.to_action([0.1] * 12))
        print(f"{reward.__name__}: {value:.3f}, with {', '.join(info)}")
