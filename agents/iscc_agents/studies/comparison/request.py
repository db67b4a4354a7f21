"""`iscc_agents.compare`, which the command of that name also runs."""

import os
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from iscc_agents.progress import Progress, no_progress, part_of
from iscc_agents.studies.choosing import choose_scenario, with_keys
from iscc_agents.studies.comparison import baselines, entries, report, runner, tables
from iscc_agents.studies.comparison.results import Comparison
from iscc_agents.studies.comparison.scan import Scan
from iscc_agents.studies.comparison.wording import headline
from iscc_agents.studies.methods import Options
from iscc_agents.studies.pages import render_page
from iscc_gym import Scenario
from iscc_gym.inputs.files import parse_yaml
from iscc_gym.inputs.keys import flatten
from iscc_gym.inputs.values import as_plain, as_whole, checked, is_list, show

_MOST_VALUES = 1000


class Result:
    """Prints as its table, and shows in a notebook."""

    def __init__(self, found: Comparison | Scan) -> None:
        self._found = found

    @property
    def failures(self) -> dict[str, str]:
        """For each method that has no row because it failed: the episode and the cause."""
        return self._missing("failures")

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as in results.json or scan.json."""
        found = self._found
        return report.scan_data(found) if isinstance(found, Scan) else tables.as_data(found)

    def __repr__(self) -> str:
        failures = [f"{name} failed: {cause}" for name, cause in self.failures.items()]
        return "\n".join([self._text(), *failures])

    def _repr_html_(self) -> str:
        shown = {"table": self._table(), "failures": self.failures, "gaps": self._missing("gaps")}
        return render_page("comparison/notebook.html", summary=self._headline(), **shown)

    def _text(self, width: int = 160) -> str:
        gaps = [f"{name} is left out: {cause}" for name, cause in self._missing("gaps").items()]
        table = tables.as_text(self._table(compact=width < 150), width)
        return "\n".join([table, *gaps, *textwrap.wrap(self._headline(), width)])

    def _table(self, compact: bool = False) -> tables.Table:
        found = self._found
        return found.table(compact) if isinstance(found, Scan) else tables.readable(found, compact)

    def _headline(self) -> str:
        return self._found.headline if isinstance(self._found, Scan) else headline(self._found)

    def _missing(self, kind: str) -> dict[str, str]:
        found = self._found
        return found.missing(kind) if isinstance(found, Scan) else dict(getattr(found, kind))


def compare(
    *methods: Any,
    solvers: Mapping[str, Any] | None = None,
    policies: Mapping[str, Any] | None = None,
    env: str | None = None,
    config: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    vary: Any = None,
    reference: str = "pso",
    pso_particles: int = 50,
    pso_iterations: int = 100,
    workers: int | None = None,
    allow_imports: bool = False,
) -> Result:
    """Score built-in methods, stored policies and your own methods on the same unseen episodes.

    `methods` are names and paths, as the command takes them. In `solvers` a method maps a
    `Problem` to an allocation or a `Solution`; in `policies` it maps an observation to an action,
    or has `predict`. A list is several seeds of one method. `vary={key: values}` repeats the
    comparison along a config key. Files are written only if `out` names a folder.
    """
    numbers = {"episodes": episodes, "seed": seed, "workers": workers}
    budget = swarm_options(pso_particles, pso_iterations)
    request = Request(methods, solvers, policies, reference, budget, vary, **numbers)
    request.choose_scenario(env, config, {}, allow_imports)
    result = request.run(None if out is None else Path(out))
    for name, cause in result.failures.items():
        warnings.warn(f"{name} failed and has no row: {cause}", stacklevel=2)
    return result


def swarm_options(particles: Any, iterations: Any) -> Options:
    return Options(
        particles=checked("pso_particles", as_whole, particles, 1, 10**6),
        iterations=checked("pso_iterations", as_whole, iterations, 0, 10**6),
    )


class Request:
    """A comparison's arguments, all checked before any work begins."""

    def __init__(
        self,
        methods: Sequence[Any],
        solvers: Mapping[str, Any] | None,
        policies: Mapping[str, Any] | None,
        reference: str,
        options: Options,
        vary: Any,
        *,
        episodes: Any,
        seed: Any,
        workers: Any,
    ) -> None:
        self._key: str | None
        self._values: list[Any]
        self._key, self._values = (None, []) if vary is None else checked("vary", _read_vary, vary)
        plan = runner.Plan(
            episodes=None
            if episodes is None
            else checked("episodes", as_whole, episodes, 1, 10**12),
            seed=checked("seed", as_whole, seed, 0, 2**128),
            workers=None if workers is None else checked("workers", as_whole, workers, 1, 1024),
            reference=str(reference),
            options=options,
            is_scan=self._key is not None,
        )
        built_in, rows = entries.read_entries(methods)
        rows += entries.own_entries(policies, False) + entries.own_entries(solvers, True)
        self._plan = plan._replace(built_in=built_in, entries=rows)
        self.scenario: Scenario

    def choose_scenario(
        self, env: str | None, config: Any, changes: Mapping[str, Any], allow_imports: bool
    ) -> None:
        if self._key in changes:
            raise ValueError(f"{self._key} is both set and varied")
        rows = self._plan.entries
        chosen = choose_scenario(env, config, lambda: entries.trained_scenario(rows, allow_imports))
        self.scenario = with_keys(chosen, changes, "--set")

    def run(self, out: Path | None, command: str = "", progress: Progress = no_progress) -> Result:
        plan, key = self._plan, self._key
        scenarios = (
            [with_keys(self.scenario, {key: v}, "vary") for v in self._values]
            if key
            else [self.scenario]
        )
        if not plan.built_in and not plan.entries:
            optional = baselines.shown_by_default(scenarios[0])
            plan = plan._replace(optional=optional, entries=entries.shipped_for(scenarios[0]))
        if out is not None:
            report.require_report_folder(out, plan.is_scan)
        plan = plan._replace(episodes=plan.episodes_of(scenarios[0]).count)
        with runner.workers_for(plan, scenarios) as workers:
            found = [
                runner.compare(scenario, plan, workers, part_of(progress, done, len(scenarios)))
                for done, scenario in enumerate(scenarios)
            ]
            if key is None:
                if out is not None:
                    report.write_report(found[0], out, command, workers)
                return Result(found[0])
        # A number as the env took it, however it was spelt.
        parsed = [flatten(scenario.config.to_dict()).get(key) for scenario in scenarios]
        values = [
            p if isinstance(p, int | float) else v
            for p, v in zip(parsed, self._values, strict=True)
        ]
        scan = Scan(key, values, found)
        if out is not None:
            report.write_scan(scan, out, command)
        return Result(scan)


def _read_vary(vary: Any) -> tuple[str, list[Any]]:
    if isinstance(vary, str) and "=" in vary:
        key, _, text = vary.partition("=")
        vary = {key: parse_yaml(f"[{text}]")}
    elif isinstance(vary, tuple) and len(vary) == 2:
        vary = {vary[0]: vary[1]}
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise ValueError(f"expected one key with its values, as in cells=5,10,20; got {show(vary)}")
    ((key, values),) = vary.items()
    values = as_plain(values)
    if not is_list(values) or not 1 <= len(values) <= _MOST_VALUES:
        raise ValueError(f"{key} needs a list of 1 to {_MOST_VALUES:,} values, got {show(values)}")
    values = [as_plain(value) for value in values]
    if repeated := [value for i, value in enumerate(values) if value in values[:i]]:
        raise ValueError(f"{show(repeated[0])} is given twice; a comma parts values, so write 0.5")
    return str(key).strip().lower(), values
