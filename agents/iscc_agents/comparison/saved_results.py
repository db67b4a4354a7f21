"""Each method's result at each value of a scan, kept so that a stopped scan can continue."""

import io
import itertools
import json
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from iscc_agents.comparison.methods.limits import run_within_limits
from iscc_agents.comparison.methods.method import Context, Method, MethodResult
from iscc_agents.comparison.report.files import SAVED, set_aside_unfinished
from iscc_agents.rollout.trajectories import Trajectories
from iscc_agents.same_code.probe import Probe, recorded_in
from iscc_agents.storage import write_file
from iscc_gym import Scenario


class SavedResults:
    def __init__(self, out: Path, checksum: str = "", scenarios: Sequence[Scenario] = ()) -> None:
        """`checksum` is that of a scan's settings and methods. A single comparison saves none."""
        self._out, self._folder, self._scenarios = out, out / SAVED / checksum[:16], scenarios
        begun = [i for i in range(len(scenarios)) if (self._folder / str(i)).exists()]
        self.is_continued = bool(begun) and all(map(self._has_same_code, begun))
        self._owns_folder, self.has_news = self.is_continued, False

    def take_over(self) -> None:
        """Before the first write, and no sooner: a command that is refused must move nothing."""
        if not self._owns_folder:
            set_aside_unfinished(self._out)
            self._owns_folder = True

    def runner(self, place: int) -> Callable[[Method, Context], MethodResult]:
        """In the place of `run_within_limits`, for the methods of one value in their order."""
        folder, numbers = self._folder / str(place), itertools.count()

        def run(method: Method, context: Context) -> MethodResult:
            path = folder / f"{next(numbers)}.npz"
            if self.is_continued:
                with suppress(Exception):  # it is missing or damaged, and so is run again
                    return _read(path, method)
            result, self.has_news = run_within_limits(method, context), True
            with suppress(OSError):  # writing the report will fail too, and say why
                self.take_over()
                if not folder.exists():
                    Probe.of(self._scenarios[place]).keep_in(folder)
                write_file(path, _as_bytes(result))
            return result

        return run

    def remove(self) -> None:
        shutil.rmtree(self._out / SAVED, ignore_errors=True)

    def _has_same_code(self, place: int) -> bool:
        recorded, probe = recorded_in(self._folder / str(place)), Probe.of(self._scenarios[place])
        return recorded.columns.keys() == probe.columns.keys() and probe.is_same_as(recorded)


def _as_bytes(result: MethodResult) -> bytes:
    fields = {name: value for name, value in vars(result).items() if name != "method"}
    fields["runs"], file = [list(run) for run in result.runs], io.BytesIO()
    np.savez(file, *(x for run in result.runs for x in run.values()), fields=json.dumps(fields))
    return file.getvalue()


def _read(path: Path, method: Method) -> MethodResult:
    with np.load(path) as file:
        fields, arrays = json.loads(str(file["fields"])), (f"arr_{i}" for i in itertools.count())
        runs = [Trajectories({k: file[next(arrays)] for k in names}) for names in fields["runs"]]
    return MethodResult(method, **fields | {"runs": runs})
