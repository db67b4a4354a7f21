"""A worker imports the user's modules afresh, and so misses what a script has changed in them."""

from collections.abc import Callable
from functools import partial

from iscc_agents.same_code.probe import Probe
from iscc_gym import Scenario


def worker_check(scenario: Scenario) -> Callable[[], None]:
    """A function that raises a ValueError in a process whose code or values are not ours."""
    return partial(_require_same, scenario, Probe.of(scenario))


def _require_same(scenario: Scenario, probe: Probe) -> None:
    if not probe.is_same_as(Probe.of(scenario)):
        raise ValueError(
            f"in a new process, {probe.code} has other code or values. This happens if a script "
            "has changed a module's variable, or if a file was edited after its import"
        )
