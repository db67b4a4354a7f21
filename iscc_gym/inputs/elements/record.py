"""One satellite's mean elements, whatever the format that they came in."""

from typing import NamedTuple

from iscc_gym.inputs.limits import check_satellites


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
SGP4_XP_TYPE = "4"  # the ephemeris type of elements that look alike but need another propagator


def check_count(sets: int) -> None:
    check_satellites(sets, "element sets")
