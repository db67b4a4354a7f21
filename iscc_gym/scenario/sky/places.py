"""Where and when each episode takes place."""

import warnings
from typing import NamedTuple

import numpy as np

from iscc_gym.model.batch import FloatArray
from iscc_gym.scenario.config import Orbit
from iscc_gym.scenario.quantity import Distribution, draw
from iscc_gym.scenario.sky.earth import Site
from iscc_gym.scenario.sky.sky import Sky

# A range of sites that reaches past the coverage must not end a long run at some random reset.
_MOST_SITES = 64
_MOST_SEARCHES = 8  # of those, the ones that take time: sites that some orbit does reach
_SITE_KEYS = "latitude_deg", "longitude_deg", "min_elevation_deg"


class Places(NamedTuple):
    """Arrays [B]."""

    latitude_deg: FloatArray
    longitude_deg: FloatArray
    min_elevation_deg: FloatArray
    handover_gap_s: FloatArray
    start_s: FloatArray

    def site(self, row: int) -> Site:
        return Site.at(self.latitude_deg[row], self.longitude_deg[row], self.min_elevation_deg[row])


def draw_places(orbit: Orbit, sky: Sky, rng: np.random.Generator, count: int) -> Places:
    keys = orbit.latitude_deg, orbit.longitude_deg, orbit.min_elevation_deg, orbit.handover_gap_s
    values = [np.broadcast_to(draw(key, rng, count, 1), (count, 1))[:, 0].copy() for key in keys]
    places = Places(*values, np.empty(count))  # type: ignore[call-arg]
    # A search takes any number of draws, which must not shift those of another episode.
    for row, seed in enumerate(rng.integers(2**63, size=count)):
        if sky.start_s is None:
            _settle(places, row, orbit, sky, np.random.default_rng(seed))
        else:
            places.start_s[row] = sky.start_s
            if not len(sky.in_reach(places.site(row))):
                _warn_once(sky, f"{_unseen(places.site(row))}, so the episode has no link")
    return places


def _settle(places: Places, row: int, orbit: Orbit, sky: Sky, rng: np.random.Generator) -> None:
    """Fill in a start with a satellite in view. A drawn site that has none is drawn again."""
    first = site = places.site(row)
    searches = 0
    for _ in range(_MOST_SITES):
        if (start_s := sky.draw_start_s(site, rng)) is not None:
            places.start_s[row] = start_s
            if site is not first:
                _warn_once(sky, f"{_unseen(first)}; such sites are drawn again")
            return
        searches += len(sky.in_reach(site)) > 0
        drawn = [name for name in _SITE_KEYS if isinstance(getattr(orbit, name), Distribution)]
        if not drawn or searches == _MOST_SEARCHES:
            break
        for name in drawn:
            getattr(places, name)[row] = draw(getattr(orbit, name), rng, 1, 1).item()
        site = places.site(row)
    raise ValueError(
        f"{_unseen(first)}; change orbit.latitude_deg or orbit.longitude_deg, lower "
        "orbit.min_elevation_deg, or take another orbit.constellation"
    )


def _unseen(site: Site) -> str:
    return (
        f"orbit: the site at latitude {site.latitude_deg:.4g} and longitude "
        f"{site.longitude_deg:.4g} never sees a satellite above "
        f"{site.min_elevation_deg:.3g} degrees"
    )


def _warn_once(sky: Sky, message: str) -> None:
    if not sky.has_warned_of_site:
        sky.has_warned_of_site = True
        warnings.warn(message, stacklevel=2)
