"""Links by the standards of 3GPP and the ITU. Start with `budget.py`, the link to the satellite.

`rain` and `blockage` take from that link, and `ground` has the urban cells.
"""
