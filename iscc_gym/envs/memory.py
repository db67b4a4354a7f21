"""How much memory a batch of environments takes."""

import numpy as np

from iscc_gym.inputs.limits import check_batch_memory

# Peak memory in any scenario, counting the vector env's spaces and one step's results in hand.
_BYTES_PER_USER, _BYTES_PER_GROUP, _BYTES_PER_ENTRY = 304, 128, 40


def peak_bytes_each(cells: int, users: int, entries: int) -> int:
    """An upper estimate for one more environment, whose observation has `entries`."""
    return _BYTES_PER_USER * users + _BYTES_PER_GROUP * (cells + 2) + _BYTES_PER_ENTRY * entries


def reserve(count: int, cells: int, users: int, entries: int, extra_bytes: int) -> None:
    """Refuse a batch that is too large, and keep its arrays from being paged in on every step."""
    bytes_each = peak_bytes_each(cells, users, entries) + extra_bytes
    check_batch_memory("environments", count, bytes_each)
    # glibc holds on to twice the largest block, up to 32 MiB, that it has seen freed. This one is
    # never touched, so it costs nothing, and other allocators ignore it.
    np.empty(min(count * bytes_each, 31 * 2**20), dtype=np.uint8)
