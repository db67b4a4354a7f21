"""A worker imports the user's modules afresh, and so misses what a script has changed in them."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

from iscc_agents.same_code.digest import digest
from iscc_agents.same_code.probe import Probe
from iscc_gym import Scenario
from iscc_gym.envs.unwrapping import layers
from iscc_gym.inputs.code import is_import_path, load_object


def worker_check(scenario: Scenario) -> Callable[[], None]:
    """A function that raises a ValueError in a process whose code or values are not ours."""
    probe = Probe.of(scenario)  # first here as there, since it may fill the code's caches
    return partial(_require_same, scenario, probe, _digest_of(scenario))


def _require_same(scenario: Scenario, probe: Probe, expected: str) -> None:
    # The probe sees into installed packages and data files; the digest sees the smallest change.
    difference = probe.difference(Probe.of(scenario).columns)
    if _digest_of(scenario) != expected or difference:
        raise ValueError(
            f"in a new process, {probe.code} has other code or values. This happens if a script "
            "has changed a module's variable, or if a file was edited after its import"
        )


def _digest_of(scenario: Scenario) -> str:
    code = [load_object(x) if is_import_path(x) else x for x in scenario.own_models.values()]
    if scenario.is_wrapped:
        with closing(scenario.make()) as env:
            code += [*map(type, layers(env)), getattr(env.unwrapped.spec, "entry_point", None)]
    return digest(code)
