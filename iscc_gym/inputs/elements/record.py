"""One satellite's mean elements, whatever the format that they came in."""

from typing import NamedTuple

from iscc_gym.inputs.limits import check_satellites
from iscc_gym.inputs.values import show


class Elements(NamedTuple):
    """All that SGP4 uses, in the files' units."""

    number: float  # in the catalogue
    epoch_s: float  # since J2000
    revolutions_per_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    perigee_deg: float
    anomaly_deg: float
    drag_per_earth_radius: float  # B*


class Field(NamedTuple):
    name: str  # in `Elements`
    low: float
    high: float


# The plain numbers, by their keyword in an OMM.
FIELDS = {
    "MEAN_MOTION": Field("revolutions_per_day", 0.01, 20),
    "ECCENTRICITY": Field("eccentricity", 0, 0.9999999),
    "INCLINATION": Field("inclination_deg", 0, 180),
    "RA_OF_ASC_NODE": Field("node_deg", -360, 360),
    "ARG_OF_PERICENTER": Field("perigee_deg", -360, 360),
    "MEAN_ANOMALY": Field("anomaly_deg", -360, 360),
    "BSTAR": Field("drag_per_earth_radius", -1e3, 1e3),
}
# Elements of other ephemeris types look alike, but need another propagator. Catalogues write 0.
_SGP4_TYPES = ("", "0", "2", "SGP4")


def check_ephemeris_type(value: object) -> None:
    kind = "" if value is None else str(value).strip().upper().removesuffix(".0")
    if kind not in _SGP4_TYPES:
        raise ValueError(
            f"the ephemeris type is {show(value)}{', for SGP4-XP' * (kind == '4')}; only SGP4 is "
            "supported, whose type is 0 or 2"
        )


def check_count(sets: int) -> None:
    check_satellites(sets, "element sets")
