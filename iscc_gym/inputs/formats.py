"""The format number of a stored file."""

from typing import Any

from pydantic import PlainValidator

from iscc_gym.inputs.files import StrPath, read_mapping
from iscc_gym.inputs.values import as_whole, checked


def known_format(found: Any, newest: int) -> int:
    version = as_whole(found, 1, 10**6)
    if version > newest:
        raise ValueError(f"format {version} needs a newer iscc-gym; this one reads format {newest}")
    return version


def format_number(newest: int) -> PlainValidator:
    return PlainValidator(lambda found: known_format(found, newest))


def read_record(path: StrPath, newest: int) -> dict[str, Any]:
    """The mapping in a file that we wrote, whose `format` must be known."""
    record = read_mapping(path)
    checked(str(path), known_format, record.get("format"), newest)
    return record
