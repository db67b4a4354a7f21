"""Files of element sets, against what `sgp4` wrote them from."""

import math
import re

import numpy as np
import pytest

from iscc_gym.inputs import limits
from iscc_gym.inputs.elements.files import read_elements
from tests.element_files import as_csv, as_json, as_tle, as_xml, satellite, saved, shell

RECORDS = shell(3)
TLE, CSV, JSON, XML = (write(RECORDS) for write in (as_tle, as_csv, as_json, as_xml))
LINES = TLE.splitlines()


def assert_are_the_records(sets):
    assert len(sets) == len(RECORDS)
    for found, r in zip(sets, RECORDS, strict=True):
        epoch_s = (r.jdsatepoch - 2_451_545 + r.jdsatepochF) * 86_400
        assert (found.number, found.epoch_s) == pytest.approx((r.satnum, epoch_s), abs=1e-4, rel=0)
        angles_deg = np.degrees([r.inclo, r.nodeo, r.argpo, r.mo])
        expected = r.no_kozai * 1440 / math.tau, r.ecco, *angles_deg, r.bstar
        assert found[2:] == pytest.approx(expected, rel=1e-10)


SAME = {
    "TLE": TLE,
    "no names": as_tle(RECORDS, ""),
    "names after a zero": as_tle(RECORDS, "0 TEST {}\n"),
    "names like data": as_tle(RECORDS, "1 KUNS-PF\n"),
    "CR CR LF and padding": TLE.replace("\n", "   \r\r\n"),
    "comments and blank lines": "# mine\n" + as_tle(RECORDS, "\nSAT\n"),
    "a name in a code page": as_tle(RECORDS, "TÜRKSAT\n").encode("cp1254"),
    "TLE through a spreadsheet": "".join(f'"{line}";;\r\n' for line in LINES).encode("utf-8-sig"),
    "CSV": CSV,
    "CSV with decimal commas": "Satellites\n" + re.sub(r"(?<!:\d\d)\.", ",", CSV.replace(",", ";")),
    "epochs with a space": re.sub(r"(?<=\d)T(?=\d)", " ", CSV).lower(),
    "epochs with a zone": re.sub(r"(:\d\d\.\d+)", r"\1Z", JSON),
    "epochs by the day of the year": JSON.replace("2025-03-01T", "2025-060T"),
    "JSON": JSON,
    "numbers as text": re.sub(r": ([-\d][\d.e-]*)", r': "\1"', JSON),
    "XML": XML,
    "XML in UTF-16": XML.encode("utf-16"),
    "XML with a prefix": re.sub(r"<(/?)(?=\w)", r"<\1n:", XML),
}


@pytest.mark.parametrize("kind", SAME)
def test_every_format_gives_the_same_elements(tmp_path, kind):
    assert_are_the_records(read_elements(saved(tmp_path, SAME[kind])))


def test_large_numbers_and_whole_seconds(tmp_path):
    alpha_5 = as_tle([satellite(271_234, 15, 53, 0, 0)])
    assert "1 T1234U" in alpha_5
    assert read_elements(saved(tmp_path, alpha_5))[0].number == 271_234
    text = re.sub(
        r"2025-[-\dT:.]{20,}", "2000-01-01T12:00:07", CSV.replace(",70000,", ",800000001,")
    )
    assert read_elements(saved(tmp_path, text))[0][:2] == (800_000_001, 7)


def test_a_repeated_satellite_counts_once(tmp_path):
    older = satellite(70_001, 15, 53, 0, 0, days=-3)
    with pytest.warns(UserWarning, match="left out 4 of 7"):
        assert_are_the_records(read_elements(saved(tmp_path, TLE + as_tle([older]) + TLE)))


def lines(*order):
    return "\n".join(LINES[i] if isinstance(i, int) else i for i in order)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TLE.replace(" 40.0000", " 41.0000", 1), "line 3: the checksum"),
        (TLE.replace(" 40.0000", " 41.0000", 1).replace("\n", "\r\r\n"), "line 3: the checksum"),
        (TLE.replace(" 40.0000", " 4O.0000", 1), "line 3: .*not a number"),
        (lines(0, 1, 2, 3, 4, LINES[5][:50]), "line 6: .*69 characters, but this has 50"),
        (lines(0, 1, 2, 3, LINES[4][:20], 5), "line 5: .*69 characters"),
        (lines(0, 1, 5), "line 2 and line 3: .*different satellites, 70000 and 70001"),
        (lines(0, 1, 3, 4, 5), "line 2: .*no second line"),
        (lines(0, 1, 2, 3, 5), "line 5: .*no first line"),
        (lines(0, 1, 2, 3), "line 4: no element set follows 'TEST-70001'"),
        (lines(0, 1, 2, 3, 6, 7, 8), "line 5: expected the first line"),
        (CSV[: CSV.rindex(",40")], "line 4: ARG_OF_PERICENTER: the value is missing"),
        (re.sub(r":\d\d\.\d+", "", CSV), "line 2: EPOCH: .*no seconds"),
        (CSV.replace("2025-03-01T", "03/01/2025 "), r"line \d: EPOCH: .*year first"),
        (CSV.replace("BSTAR", "DRAG"), "line 1: the column 'BSTAR' is missing"),
        (CSV.replace("SGP4", "DSST"), "line 2: MEAN_ELEMENT_THEORY: must be SGP4"),
        (JSON.replace('"ECCENTRICITY": 0.', '"ECCENTRICITY": 1.'), "line 2, record 1: ECCEN"),
        ("null".join(JSON.rsplit("40.0", 1)), "line 48, record 3: ARG_OF_PERICENTER"),
        (JSON[:-30], r"line \d+, column \d+: not valid JSON"),
        (XML.replace(">40.0<", ">x<"), "line 15: ARG_OF_PERICENTER: must be a number"),
        (XML[:-30], r"line \d+: not valid XML"),
        (XML.replace("<ndm>", "<!DOCTYPE ndm []><ndm>"), "line 2: .*DOCTYPE"),
        ("<!DOCTYPE html><html>Not found</html>", "this is a web page"),
        ("CCSDS_OMM_VERS = 2.0\n", "key-value notation"),
        ("No GP data found", "found no element set"),
        ("[]", "found no element set"),
    ],
    ids=lambda value: value[-20:].strip(),
)
def test_a_damaged_record_is_named_by_its_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"sky\.txt: .*{message}"):
        read_elements(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("start", "record"),
    [
        (TLE, "2 x\n"),
        (CSV, "x\n"),
        ("[{", '"MEAN_ANOMALY"'),
        ("<", "<MEAN_ANOMALY></MEAN_ANOMALY>"),
    ],
    ids=["TLE", "CSV", "JSON", "XML"],
)
def test_too_many_satellites_are_refused_before_any_is_read(tmp_path, start, record):
    with pytest.raises(ValueError, match=r"limit (is|of) 200,000"):
        read_elements(saved(tmp_path, start + record * (limits.MAX_SATELLITES + 1)))
