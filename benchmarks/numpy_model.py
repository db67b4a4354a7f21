"""The utility in well-vectorised NumPy: the yardstick for `evaluate`, and pyswarms' objective.

It shares no code with the package. All that no allocation changes is worked out once.
"""

import numpy as np

from iscc_gym import Problem


class NumpyModel:
    def __init__(self, problem: Problem) -> None:
        data = problem.to_dict()
        cells, sues = data["cells"], data["sues"]
        tues = [tue for cell in cells for tue in cell["tues"]]

        def column(items: list[dict], key: str) -> np.ndarray:
            return np.array([item[key] for item in items], dtype=float)

        self.eta = data["eta"]
        self.cell = np.repeat(np.arange(len(cells)), problem.tues_per_cell)
        users = np.array(problem.tues_per_cell)[self.cell]
        self.local = column(tues, "cycles_per_bit") / column(tues, "cpu_hz")
        self.local_s = self.local * column(tues, "bits")
        self.uplink = column(tues, "uplink_bps") / users
        self.edge = column(cells, "edge_hz")[self.cell] / (users * column(tues, "cycles_per_bit"))
        self.backhaul = column(cells, "backhaul_bps")[self.cell]
        self.trip = column(cells, "trip_s")[self.cell]
        self.bits = column(tues, "bits")
        slope = self.uplink * (self.local_s - self.trip * (1 + self.local * self.edge))
        self.join = np.where(slope > 0, self.trip * self.edge / slope, np.inf)

        self.sue_local = column(sues, "cycles_per_bit") / column(sues, "cpu_hz")
        self.sue_bits, self.sue_trip = column(sues, "bits"), column(sues, "trip_s")
        in_cloud = self.sue_local * self.sue_bits > self.sue_trip
        self.sue_uplink = column(sues, "uplink_bps") * in_cloud / max(in_cloud.sum(), 1)
        cell_radar = np.bincount(self.cell, column(tues, "radar_bits"), len(cells))
        self.radar = np.append(cell_radar, [column(sues, "radar_bits").sum()] * 2)
        self.all_radar = self.radar[:-1].sum()

    def utility(self, shares: np.ndarray) -> np.ndarray:
        """[M] for allocations [M, N + 2]."""
        kept, sue_kept = self._kept_bits(shares)
        delay_s = kept @ self.local + sue_kept @ self.sue_local
        radar_mi_bits = np.maximum(self.all_radar - shares @ self.radar, 0)
        return radar_mi_bits**self.eta / delay_s ** (1 - self.eta)

    def fair(self, shares: np.ndarray) -> np.ndarray:
        """[M]: minus the longest delay of any user."""
        kept, sue_kept = self._kept_bits(shares)
        return -np.maximum((kept * self.local).max(1), (sue_kept * self.sue_local).max(1))

    def _kept_bits(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tau = shares[:, self.cell]
        in_cloud = tau > self.join
        per_user = shares[:, -2] / np.maximum(np.count_nonzero(in_cloud, axis=1), 1)
        cloud = per_user[:, None] * self.backhaul * in_cloud
        rate, remote = tau * self.uplink, self.edge + cloud
        kept = self.bits * (remote + rate) + rate * cloud * self.trip
        kept /= remote * (1 + rate * self.local) + rate
        sue_rate = shares[:, -1:] * self.sue_uplink
        sue_kept = (self.sue_bits + self.sue_trip * sue_rate) / (1 + self.sue_local * sue_rate)
        return kept, sue_kept
