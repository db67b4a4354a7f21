"""From the arguments of `compare` to its report and the report's files."""

import itertools
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from iscc_agents.comparison.choosing import choose_scenario, with_keys
from iscc_agents.comparison.comparing import Comparer
from iscc_agents.comparison.methods import arguments
from iscc_agents.comparison.methods.built_in import METHODS
from iscc_agents.comparison.methods.limits import as_limits
from iscc_agents.comparison.methods.method import Included, Method, Options
from iscc_agents.comparison.plan import Plan, workers_for
from iscc_agents.comparison.report import files
from iscc_agents.comparison.report.axis import Axis
from iscc_agents.comparison.report.report import Report, SingleReport
from iscc_agents.comparison.report.results import Comparison
from iscc_agents.comparison.report.scan import Scan
from iscc_agents.comparison.saved_results import SavedResults
from iscc_agents.progress import Progress, no_progress, part_of
from iscc_agents.rollout.score import SCORES
from iscc_agents.rollout.workers import Workers
from iscc_agents.same_code.digest import digest
from iscc_agents.storage import held
from iscc_gym import Scenario
from iscc_gym.inputs.values import as_choice, as_whole, checked, is_list
from iscc_gym.model.rewards import MixedRowsError

_WORTH_PLOTS_S = 15.0  # a quicker value of a scan is saved without them, since they take seconds
_GROWTH = 1.2  # of a scan between two quick reports, so that their total cost is linear


class Request:
    """A comparison's arguments, all checked before any work begins."""

    def __init__(
        self,
        methods: Sequence[Any],
        solvers: Mapping[str, Any] | None,
        policies: Mapping[str, Any] | None,
        teams: Mapping[str, Any] | None,
        *,
        reference: str | None,
        options: Options,
        vary: Any,
        score: Any,
        limits: Any,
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
            reference="" if reference is None else str(reference),
            hide=list(map(str, hide if is_list(hide) else [] if hide is None else [hide])),
            limits=optional("limits", as_limits, limits) or {},
            options=options,
            workers=optional("workers", as_whole, workers, 1, 1024),
            varied=self._axis.keys if self._axis else (),
        )
        self._built_in, self._yours = arguments.read_arguments(methods)
        for what, given in {"policies": policies, "teams": teams, "solvers": solvers}.items():
            self._yours += arguments.user_methods(given, what)
        self.scenario: Scenario
        self._saved: SavedResults | None = None
        self.write_error: Exception | None = None  # the report is worth having without files

    def choose_scenario(
        self, env: str | None, config: Any, changes: Mapping[str, Any], allow_imports: bool
    ) -> None:
        for key in set(changes) & set(self._plan.varied):
            raise ValueError(f"{key} is both set and varied")
        yours = self._yours
        chosen = choose_scenario(
            env, config, lambda: arguments.trained_scenario(yours, allow_imports)
        )
        self.scenario = with_keys(chosen, changes, "--set")

    @property
    def is_slow(self) -> bool:
        plan = self._plan.settled([self.scenario])
        return plan.searches_actions(self.scenario) or bool(plan.limits)

    def run(self, out: Path | None, command: str = "", progress: Progress = no_progress) -> Report:
        axis, self._out, self._command = self._axis, out, command
        changes = [dict(zip(axis.keys, each, strict=True)) for each in axis.points] if axis else []
        scenarios = [with_keys(self.scenario, each, "vary") for each in changes] or [self.scenario]
        plan = self._plan_for(scenarios)
        with (
            held(out, "command") if out else nullcontext(),
            workers_for(plan, scenarios) as workers,
        ):
            if out is not None:
                files.require_report_folder(out, Scan if axis else SingleReport)
                scan = (_checksum(plan, scenarios), scenarios) if axis else ()
                self._saved = SavedResults(out, *scan)
            if axis is None:
                report: Report = SingleReport(Comparer(scenarios[0], plan).run(workers, progress))
            else:
                report = self._scan(axis.as_taken_by(scenarios), scenarios, plan, workers, progress)
            self._write(report, out, workers)
            if self._saved and not self.write_error:
                self._saved.remove()
        return report

    def _plan_for(self, scenarios: Sequence[Scenario]) -> Plan:
        first, asked, unasked = scenarios[0], [*self._built_in, *styled(self._yours)], []
        if not asked:
            unasked = [m for m in METHODS.values() if m.included(first) is Included.BY_DEFAULT]
            unasked += styled(arguments.shipped_for(first))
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
        saved, reported, reported_s = self._saved, 0, time.monotonic()
        if saved and saved.is_continued:
            warnings.warn(f"continuing the unfinished scan in {self._out}", stacklevel=1)

        def save(with_plots: bool) -> Path | None:
            # Without news, the report that is there already has at least as many values.
            if not (self._out and saved and saved.has_news) or _are_gaps(outcomes):
                return None
            scan = Scan(axis, outcomes)
            folder = files.folder_for_unfinished(self._out) if scan.is_unfinished else self._out
            self._write(scan, folder, Workers(), with_plots)
            return folder

        try:
            for done, scenario in enumerate(scenarios):
                started_s = time.monotonic()
                try:
                    part = part_of(progress, done, len(scenarios))
                    runner = saved.runner(done) if saved else None
                    outcomes.append(Comparer(scenario, plan).run(workers, part, runner))
                except MixedRowsError:
                    raise
                except ValueError as error:
                    outcomes.append(str(error))
                now_s, is_last = time.monotonic(), len(outcomes) == len(scenarios)
                is_due = len(outcomes) >= _GROWTH * reported or now_s - reported_s > _WORTH_PLOTS_S
                has_plots = now_s - started_s > _WORTH_PLOTS_S and not is_last  # `run` draws those
                if (is_due or is_last) and save(has_plots):
                    reported, reported_s = len(outcomes), time.monotonic()
        except BaseException:
            if len(outcomes) < len(scenarios) and (folder := save(with_plots=True)):
                values = f"the first {len(outcomes)} of {len(scenarios)} values"
                message = self.write_error or (
                    f"a report of {values} is in {folder}, and the same command continues it"
                )
                warnings.warn(f"the scan is unfinished; {message}", stacklevel=1)
            raise
        if _are_gaps(outcomes):
            raise ValueError(outcomes[0])
        return Scan(axis, outcomes)

    def _write(
        self, report: Report, folder: Path | None, workers: Workers, with_plots: bool = True
    ) -> None:
        self.write_error = None
        try:
            if folder is not None and self._saved:
                self._saved.take_over()
                files.write_report(report, folder, self._command, workers, with_plots)
        except (OSError, ValueError) as error:
            self.write_error = error


def _are_gaps(outcomes: Sequence[Comparison | str]) -> bool:
    return all(isinstance(each, str) for each in outcomes)


def _checksum(plan: Plan, scenarios: Sequence[Scenario]) -> str:
    """Of a scan's settings and methods, with the code and weights of the user's."""
    settings = [(each.env_id, each.config.to_dict()) for each in scenarios]
    return digest(metadata.version("iscc-gym"), plan._replace(workers=None), settings)


def styled(yours: Sequence[Method]) -> list[Method]:
    """Give each method a plot style that no built-in method has."""
    taken = {method.style for method in METHODS.values()}
    free = (style for style in itertools.count() if style not in taken)
    return [replace(method, style=style) for method, style in zip(yours, free, strict=False)]
