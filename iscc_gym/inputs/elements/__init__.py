"""Reading files of satellites' element sets: TLE, and OMM as CSV, JSON, XML or KVN.

Start at `read_elements` in `files.py`. It detects the format and calls `tle.py` or `omm.py`, which
both return the `Elements` of `record.py`.
"""
