"""How much memory a batch of environments takes."""

# Peak memory in any scenario, counting the vector env's spaces and one step's results in hand.
_BYTES_PER_USER, _BYTES_PER_GROUP, _BYTES_PER_ENTRY = 304, 128, 40


def peak_bytes_each(cells: int, users: int, entries: int) -> int:
    """An upper estimate for one more environment, whose observation has `entries`."""
    return _BYTES_PER_USER * users + _BYTES_PER_GROUP * (cells + 2) + _BYTES_PER_ENTRY * entries
