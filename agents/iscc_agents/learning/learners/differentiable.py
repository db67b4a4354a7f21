"""The model's closed forms applied to PyTorch tensors."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from iscc_gym.model import batch as fields
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import Batch
from iscc_gym.model.terms import join_shares


class DifferentiableModel:
    """A batch of deployments, whose outcome has gradients in the tasks and the allocation."""

    def __init__(self, problems: Batch, changed: Mapping[int, Tensor] | None = None) -> None:
        """`changed` has some of the users' fields as tensors [B, users], by their row number."""
        self._problems, sizes = problems, problems.cell_sizes
        self._cell_of_tue = torch.from_numpy(np.repeat(np.arange(len(sizes)), sizes))
        cell_users = torch.from_numpy(np.repeat(sizes, sizes))
        cells = torch.from_numpy(problems.cells)[:, :, self._cell_of_tue]
        edge_hz, self._backhaul_bps, self._tue_trip_s = cells.unbind(1)
        self._tues = list(torch.from_numpy(problems.tues).unbind(1))
        self._sues = list(torch.from_numpy(problems.sues).unbind(1))
        for field, values in (changed or {}).items():
            self._tues[field], self._sues[field] = values.tensor_split([sum(sizes)], dim=1)
        self._tue_local, self._sue_local = (
            users[fields.CYCLES_PER_BIT] / users[fields.CPU_HZ]
            for users in (self._tues, self._sues)
        )
        self._edge_bps = eq.edge_rate_bps(edge_hz, cell_users, self._tues[fields.CYCLES_PER_BIT])
        self._full_uplink_bps = self._tues[fields.UPLINK_BPS] / cell_users
        self._sue_radar_bits = self._sues[fields.RADAR_BITS].sum(1)

    def lowest_join_shares(self, bits: Tensor, num_cells: int) -> Tensor:
        """[B, N]: below it, none of a cell's users is in the cloud; 1 if none ever is."""
        joins = torch.from_numpy(join_shares(*self._problems.with_bits(bits.numpy())[:4]))
        cell = self._cell_of_tue.expand_as(joins)
        return joins.new_ones(len(bits), num_cells).scatter_reduce(1, cell, joins, "amin")

    def outcome(
        self,
        bits: Tensor,
        cell_shares: Tensor,
        weights: Tensor,
        satellite: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Radar MI [B] and each user's delay [B, users], for tasks `bits` [B, users].

        Each cell mixes several values of tau_n, `cell_shares` [B, N, options], with `weights` that
        sum to 1, and its delays, MI and count of cloud users mix likewise. With one option for
        each cell this is the exact model. `satellite` is [B, 2].
        """
        tue_bits, sue_bits = bits.tensor_split([len(self._cell_of_tue)], dim=1)
        tau_b, tau_s = satellite.split(1, dim=1)
        # Options lead, [options, B, TUEs], so that the users' values broadcast over them.
        tau, weight = (
            values.permute(2, 0, 1).contiguous().index_select(2, self._cell_of_tue)
            for values in (cell_shares, weights)
        )
        local, edge, trip_s = self._tue_local, self._edge_bps, self._tue_trip_s
        uplink = tau * self._full_uplink_bps
        margin_s = eq.cloud_margin_s(tue_bits, local, edge, trip_s)
        in_cloud = eq.tue_uses_cloud(uplink, margin_s, edge, trip_s).to(uplink.dtype)
        cloud_users = (weight * in_cloud).sum((0, 2)).clamp(min=1)[:, None]
        cloud = tau_b / cloud_users * self._backhaul_bps * in_cloud
        kept_bits = eq.tue_local_bits(tue_bits, local, uplink, edge, cloud, trip_s)
        tue_delay_s = local * (weight * kept_bits).sum(0)
        mean_tau = (weights * cell_shares).sum(-1).index_select(1, self._cell_of_tue)

        local, trip_s = self._sue_local, self._sues[fields.SUE_TRIP_S]
        in_cloud = eq.sue_uses_cloud(sue_bits, local, trip_s)
        cloud_users = in_cloud.sum(1, keepdim=True).clamp(min=1)
        uplink = tau_s / cloud_users * (self._sues[fields.UPLINK_BPS] * in_cloud)
        sue_delay_s = local * eq.sue_local_bits(sue_bits, local, uplink, trip_s)

        radar_mi_bits = eq.sensed_bits(self._tues[fields.RADAR_BITS], mean_tau).sum(1)
        radar_mi_bits = radar_mi_bits + eq.sensed_bits(self._sue_radar_bits, (tau_b + tau_s)[:, 0])
        return radar_mi_bits, torch.cat([tue_delay_s, sue_delay_s], dim=1)
