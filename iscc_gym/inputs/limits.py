"""Sizes far above real use, past which input is refused before any work is done."""

MAX_USERS = 1_000_000
MAX_CELLS = 200_000
MAX_SATELLITES = 200_000  # and element sets in a file
MAX_BATCH_BYTES = 4 * 2**30
MAX_JSON_BYTES = 256 * 2**20
MAX_TABLE_BYTES = 256 * 2**20  # also of a file of element sets
MAX_YAML_BYTES = 2 * 2**20
MAX_NESTING = 32
MAX_YAML_VALUES = 2_000_000


def check_network_size(cells: int, users: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"the network has {cells:,} cells; the limit is {MAX_CELLS:,}")
    if users > MAX_USERS:
        raise ValueError(f"the network has {users:,} users; the limit is {MAX_USERS:,}")


def check_satellites(count: int, what: str = "satellites") -> None:
    if count > MAX_SATELLITES:
        raise ValueError(f"there are {count:,} {what}; the limit is {MAX_SATELLITES:,}")


def check_list_length(length: int) -> None:
    if length > MAX_USERS:
        raise ValueError(f"the list has {length:,} entries; the limit is {MAX_USERS:,}")


def check_batch_memory(what: str, count: int, bytes_each: int) -> None:
    if count * bytes_each > MAX_BATCH_BYTES:
        fitting = MAX_BATCH_BYTES // bytes_each
        advice = f"so use at most {fitting:,}"
        if not fitting:
            advice = "and even one is too large; lower the horizon or the network's size"
        raise ValueError(
            f"{count:,} {what} would need about {count * bytes_each / 2**30:,.1f} GiB; the limit "
            f"is {MAX_BATCH_BYTES // 2**30} GiB, {advice}"
        )
