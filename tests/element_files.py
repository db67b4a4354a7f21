"""Made-up element sets in every format, written by `sgp4`'s own exporter."""

import csv
import io
import json
import math

import numpy as np
from sgp4 import exporter
from sgp4.api import WGS72, Satrec

EPOCH = "2025-03-01T00:00:00Z"
_EPOCH_DAYS = 27_454.0  # the same, since 31 December 1949


def satellite(number, revolutions, tilt_deg, node_deg, anomaly_deg, e=0.001, drag=1e-4, days=0.0):
    record = Satrec()
    angles = map(math.radians, (40.0, tilt_deg, anomaly_deg))
    motion = revolutions * math.tau / 1440
    record.sgp4init(
        WGS72,
        "i",
        number,
        _EPOCH_DAYS + days,
        drag,
        0,
        0,
        e,
        *angles,
        motion,
        math.radians(node_deg),
    )
    record.intldesg, record.classification = "25001A", "U"
    return Satrec.twoline2rv(*exporter.export_tle(record))  # rounded as a file rounds it


def shell(count=60, seed=0):
    """Satellites between about 550 and 1,300 km, strewn at random."""
    rng = np.random.default_rng(seed)
    ranges = (13, 15), (50, 98), (0, 360), (0, 360), (0, 0.01), (-1e-4, 1e-4), (-0.4, 0.4)
    return [satellite(70_000 + n, *(rng.uniform(*r) for r in ranges)) for n in range(count)]


def as_tle(records, name="TEST-{}\n"):
    return "".join(
        name.format(r.satnum) + "\n".join(exporter.export_tle(r)) + "\n" for r in records
    )


def _messages(records):
    messages = [exporter.export_omm(r, f"TEST-{r.satnum}") for r in records]
    return [
        {key: float(f"{x:.12g}") if isinstance(x, float) else x for key, x in message.items()}
        for message in messages
    ]


def as_json(records):
    return json.dumps(_messages(records), indent=1)


def as_csv(records):
    text, messages = io.StringIO(), _messages(records)
    writer = csv.DictWriter(text, messages[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(messages)
    return text.getvalue()


def as_xml(records):
    segments = (
        "<omm><body><segment>\n"
        + "".join(f"<{key}>{value}</{key}>\n" for key, value in message.items())
        + "</segment></body></omm>\n"
        for message in _messages(records)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{"".join(segments)}</ndm>\n'


def as_kvn(records):
    units = {"MEAN_MOTION": " [rev/day]", "INCLINATION": " [deg]", "BSTAR": " [1/ER]"}
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n"
        + "".join(
            f"{key:14} = {value}{units.get(key, '')}\n"
            for key, value in message.items()
            if key != "CCSDS_OMM_VERS"
        )
        for message in _messages(records)
    )


def saved(folder, content, name="sky.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
