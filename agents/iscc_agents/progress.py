"""How long-running work tells its caller how far it is."""

from typing import Protocol


class Progress(Protocol):
    def __call__(self, done: float, total: float, note: str = "") -> None: ...


def no_progress(done: float, total: float, note: str = "") -> None:
    """The default: tell nobody."""


def part_of(progress: Progress, parts_done: int, parts: int) -> Progress:
    """For the next of several equal parts of the work."""

    def report(done: float, total: float, note: str = "") -> None:
        progress(parts_done + min(done / total, 1), parts, note)

    return report
