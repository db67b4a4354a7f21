"""Let the agent choose every user's CPU speed and power. Less of either saves energy."""

import iscc_agents
import iscc_gym

RADAR_S, SECONDS_PER_JOULE = 0.25, 5


def profit(users):
    """Mbit of radar information, less delay and the energy of computing, sending and sensing."""
    joules = users.energy_j() + users.power_w * users.sensing_share * RADAR_S
    return (users.radar_mi_bits / 1e6 - users.delay_s - SECONDS_PER_JOULE * joules).mean(axis=-1)


CONFIG = {
    "reward": profit,
    "decisions": {"cpu_hz": {"min": 5e7, "max": 1e9}, "power_dbm": {"min": 0, "max": 30}},
}


def slow_and_quiet(problem):
    """Tries a few speeds and powers, the same for all users."""
    allocation = [0.1] * (problem.num_cells + 2)
    tried = [{"cpu_hz": hz, "power_dbm": dbm} for hz in (1e8, 2e8, 4e8) for dbm in (10, 15, 20)]
    best = max(tried, key=lambda each: profit(iscc_gym.per_user(problem, allocation, **each)))
    return {"allocation": allocation, **best}


if __name__ == "__main__":
    solvers = {"Slow and quiet": slow_and_quiet}
    print(iscc_agents.compare("ao", solvers=solvers, env="small", config=CONFIG, episodes=10))
