"""A server on the satellite instead of the cloud.

The model's cloud computes at once, so a bit that is sent there only takes its time on the link. A
server of finite speed adds `cycles_per_bit / speed` to that time, as a second link in series would.
"""

import gymnasium as gym
import numpy as np

import iscc_gym


class SatelliteServer(gym.Wrapper):
    """Half of the server works for the TUEs and half for the SUEs. Like a link, each half is
    divided equally among those who use it. The TUEs must all have the same `cycles_per_bit`."""

    def __init__(self, env, server_hz):
        super().__init__(env)
        self.half_hz = server_hz / 2

    def step(self, action):
        problem, config = self.unwrapped.problem, self.unwrapped.config
        *_, tau_b, tau_s = iscc_gym.to_allocation(action, config.subframes)
        tue_cycles, sue_cycles = np.split(problem.cycles_per_bit, [sum(problem.tues_per_cell)])
        (tue_cycles,) = set(tue_cycles)
        uplink_bps, sues = problem.uplink_bps.copy(), slice(sum(problem.tues_per_cell), None)
        uplink_bps[sues] = self.in_series(uplink_bps[sues], tau_s, sue_cycles)
        cloud_s = config.satellite.cloud_round_trip_s
        self.unwrapped.set_problem(
            problem.replace(
                backhaul_bps=self.in_series(problem.backhaul_bps, tau_b, tue_cycles),
                uplink_bps=uplink_bps,
                cell_trip_s=(problem.cell_trip_s - cloud_s) / 2,  # two hops of the four are left
                sue_trip_s=(problem.sue_trip_s - cloud_s) / 2,
            )
        )
        try:
            return self.env.step(action)
        except ValueError:  # the change outlasts a refused step, so a retry would make it twice
            self.unwrapped.set_problem(problem)
            raise

    def in_series(self, link_bps, share, cycles_per_bit):
        """The r with 1 / (share r) = 1 / (share link_bps) + cycles_per_bit / half_hz."""
        return link_bps / (1 + share * link_bps * cycles_per_bit / self.half_hz)


if __name__ == "__main__":
    for server_hz in (1e10, 1e11, 1e12):
        env = SatelliteServer(gym.make("ISCC-Paper-v0"), server_hz)
        env.reset(seed=0)
        delay_s = env.step(iscc_gym.to_action([0.2] * 12))[4]["delay_s"]
        print(f"{server_hz / 1e9:.0f} GHz: {delay_s:.2f} s of delay over all users")
