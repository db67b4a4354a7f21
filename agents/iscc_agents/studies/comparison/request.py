"""From the arguments of `compare` to its findings, and to their files."""

import itertools
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from iscc_agents.playing.score import SCORES
from iscc_agents.progress import Progress, no_progress, part_of
from iscc_agents.studies.choosing import choose_scenario, with_keys
from iscc_agents.studies.comparison import entries, report
from iscc_agents.studies.comparison.axis import Axis
from iscc_agents.studies.comparison.findings import Findings, Single
from iscc_agents.studies.comparison.method import Method, Options, Shown
from iscc_agents.studies.comparison.results import Comparison
from iscc_agents.studies.comparison.runner import Match, Plan, workers_for
from iscc_agents.studies.comparison.scan import Scan
from iscc_agents.studies.comparison.workers import Workers
from iscc_agents.studies.methods import METHODS
from iscc_gym import Scenario
from iscc_gym.inputs.values import as_choice, as_whole, checked, is_list

_WORTH_PLOTS_S = 15.0  # a quicker value of a scan is saved without them, since they take seconds


class Request:
    """A comparison's arguments, all checked before any work begins."""

    def __init__(
        self,
        methods: Sequence[Any],
        solvers: Mapping[str, Any] | None,
        policies: Mapping[str, Any] | None,
        *,
        reference: str,
        options: Options,
        vary: Any,
        score: Any,
        hide: Any,
        episodes: Any,
        seed: Any,
        workers: Any,
    ) -> None:
        def optional(name: str, check: Any, value: Any, *allowed: Any) -> Any:
            return None if value is None else checked(name, check, value, *allowed)

        self._axis: Axis | None = optional("vary", Axis.read, vary)
        self._plan = Plan(
            episodes=optional("episodes", as_whole, episodes, 1, 10**12) or 0,
            seed=checked("seed", as_whole, seed, 0, 2**128),
            score=optional("score", as_choice, score, SCORES),
            reference=str(reference),
            hide=list(map(str, hide if is_list(hide) else [] if hide is None else [hide])),
            options=options,
            workers=optional("workers", as_whole, workers, 1, 1024),
            varied=self._axis.keys if self._axis else (),
        )
        self._built_in, own = entries.read_entries(methods)
        self._own = own + entries.own_entries(policies, False) + entries.own_entries(solvers, True)
        self.scenario: Scenario
        self.write_error: Exception | None = None  # the findings are worth having without files

    def choose_scenario(
        self, env: str | None, config: Any, changes: Mapping[str, Any], allow_imports: bool
    ) -> None:
        for key in set(changes) & set(self._plan.varied):
            raise ValueError(f"{key} is both set and varied")
        own = self._own
        chosen = choose_scenario(env, config, lambda: entries.trained_scenario(own, allow_imports))
        self.scenario = with_keys(chosen, changes, "--set")

    @property
    def is_black_box(self) -> bool:
        return self._plan.settled([self.scenario]).is_black_box(self.scenario)

    def run(
        self, out: Path | None, command: str = "", progress: Progress = no_progress
    ) -> Findings:
        axis, self._out, self._command = self._axis, out, command
        changes = [dict(zip(axis.keys, each, strict=True)) for each in axis.points] if axis else []
        scenarios = [with_keys(self.scenario, each, "vary") for each in changes] or [self.scenario]
        plan = self._plan_for(scenarios)
        if out is not None:
            report.require_report_folder(out, Scan if axis else Single)
        with workers_for(plan, scenarios) as workers:
            if axis is None:
                findings: Findings = Single(Match(scenarios[0], plan).play(workers, progress))
            else:
                findings = self._scan(
                    axis.as_taken_by(scenarios), scenarios, plan, workers, progress
                )
            self._write(findings, out, workers)
        return findings

    def _plan_for(self, scenarios: Sequence[Scenario]) -> Plan:
        first, asked, unasked = scenarios[0], [*self._built_in, *styled(self._own)], []
        if not asked:
            unasked = [m for m in METHODS.values() if m.shown(first) is Shown.BY_DEFAULT]
            unasked += styled(entries.shipped_for(first))
        plan = self._plan._replace(asked=asked, unasked=unasked)
        plan.check_names()
        return plan.settled(scenarios)

    def _scan(
        self,
        axis: Axis,
        scenarios: Sequence[Scenario],
        plan: Plan,
        workers: Workers,
        progress: Progress,
    ) -> Scan:
        outcomes: list[Comparison | str] = []

        def save(with_plots: bool) -> Path | None:
            if self._out is None or all(isinstance(each, str) for each in outcomes):
                return None
            scan = Scan(axis, outcomes)
            folder = report.folder_for_unfinished(self._out) if scan.is_unfinished else self._out
            self._write(scan, folder, Workers(), with_plots)
            return folder

        try:
            for done, scenario in enumerate(scenarios):
                started_s = time.monotonic()
                try:
                    match = Match(scenario, plan)
                except ValueError as error:
                    outcomes.append(str(error))
                    continue
                outcomes.append(match.play(workers, part_of(progress, done, len(scenarios))))
                is_slow = time.monotonic() - started_s > _WORTH_PLOTS_S
                save(with_plots=is_slow and len(outcomes) < len(scenarios))  # `run` draws the last
        except BaseException:
            if len(outcomes) < len(scenarios) and (folder := save(with_plots=True)):
                saved = f"the first {len(outcomes)} of {len(scenarios)} values"
                message = self.write_error or f"a report of {saved} is in {folder}"
                warnings.warn(f"the scan is unfinished; {message}", stacklevel=1)
            raise
        if all(isinstance(each, str) for each in outcomes):
            raise ValueError(outcomes[0])
        return Scan(axis, outcomes)

    def _write(
        self, findings: Findings, folder: Path | None, workers: Workers, with_plots: bool = True
    ) -> None:
        self.write_error = None
        try:
            if folder is not None:
                report.write_report(findings, folder, self._command, workers, with_plots)
        except (OSError, ValueError) as error:
            self.write_error = error


def styled(own: Sequence[Method]) -> list[Method]:
    """Each with a look that no built-in method has."""
    taken = {method.style for method in METHODS.values()}
    free = (style for style in itertools.count() if style not in taken)
    return [replace(method, style=style) for method, style in zip(own, free, strict=False)]
