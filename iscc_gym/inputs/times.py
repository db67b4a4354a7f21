"""Moments in UTC, from text and as seconds."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any

from iscc_gym.inputs.values import show

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
DAY_S = 86_400.0

_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(?=T)")
_DAY_FIRST = re.compile(r"(\d\d)\.(\d\d)\.(\d{4})")  # with slashes, the month may be first
_YEAR_FIRST = re.compile(r"(\d{4})[/.](\d\d)[/.](\d\d)")


def as_utc(value: Any) -> datetime:
    """The moment that ISO 8601 text or a date names. With no zone, it is in UTC."""
    try:
        if isinstance(value, date):
            value = str(value)
        text = value.strip().upper().removesuffix("UTC").rstrip()
        if day := _DAY_OF_YEAR.match(text):
            text = f"{datetime.strptime(day[0], '%Y-%j'):%Y-%m-%d}{text[day.end() :]}"
        text = _DAY_FIRST.sub(r"\3-\2-\1", text)
        moment = datetime.fromisoformat(_YEAR_FIRST.sub(r"\1-\2-\3", text))
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise ValueError(
            "must be a UTC time with the year first, such as 2024-11-07T07:04:10Z; "
            f"got {show(value)}"
        ) from None
    if not 1957 <= moment.year <= 2200:
        raise ValueError(f"must lie in the years 1957 to 2200, got {show(value)}")
    return moment


def since_j2000_s(moment: datetime) -> float:
    """Seconds since noon of 1 January 2000, without leap seconds, as element sets count time."""
    return (moment - J2000).total_seconds()


def utc_text(time_s: float) -> str:
    """The inverse of `since_j2000_s`, in ISO 8601."""
    return (J2000 + timedelta(seconds=time_s)).isoformat().replace("+00:00", "Z")
