"""Networks without SUEs, for a policy that was trained with some."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iscc_gym import Scenario

_NO_SHARE = np.float32(-0.75)  # `sue_fraction` as it is observed
_MEANS = ("mean_task_bits", "mean_local_s", "uplink_bps_per_user", "radar_bits_per_user", "trip_s")


class NoSues:
    """Means over no SUEs lie at the observation's bound, where a network has learned nothing.

    So it is shown a vanishing share of typical SUEs. The backhaul then gets the satellite's whole
    frame, which is optimal since nobody else has a use for it.
    """

    def __init__(self, trained: Scenario) -> None:
        names = trained.observer.names()  # counted from the end, for any number of cells
        self._share = names.index("sue_fraction") - len(names)
        self._means = [names.index(f"sue_{name}") - len(names) for name in _MEANS]
        subframes = trained.config.subframes
        self._backhaul_only = (subframes, 0) if subframes else (1, -1)

    def occur_in(self, observations: NDArray[np.float32]) -> bool:
        if not observations.ndim or observations.shape[-1] < -self._share:
            return False
        if observations.ndim == 1:  # far quicker than `any`
            return observations[self._share] == _NO_SHARE
        return (observations[..., self._share] == _NO_SHARE).any()

    def actions(self, policy: Callable[[Any], Any], observations: NDArray[np.float32]) -> Any:
        shown = observations.copy()
        rows = shown[..., self._share] == _NO_SHARE
        typical = shown[rows]
        typical[:, self._means], typical[:, self._share] = 0, np.nextafter(_NO_SHARE, np.float32(0))
        shown[rows] = typical
        actions = policy(shown)
        actions[..., -2:] = np.where(rows[..., None], self._backhaul_only, actions[..., -2:])
        return actions
