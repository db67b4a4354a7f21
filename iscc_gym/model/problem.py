"""One allocation problem: all that the utility depends on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iscc_gym.inputs.files import StrPath, read_mapping
from iscc_gym.inputs.values import as_number, checked
from iscc_gym.model.batch import Batch
from iscc_gym.model.problem_format import batch_from_dict, batch_to_dict
from iscc_gym.model.problem_table import FORMATS, is_problem_table, read_problem_table


class Problem:
    """An immutable network with its tasks, rates and radar returns.

    Get one from `env.unwrapped.problem`, `Problem.from_dict` or `Problem.from_file`.
    """

    __slots__ = ("_batch",)

    def __init__(self, batch: Batch) -> None:
        if not isinstance(batch, Batch):
            raise ValueError("build a Problem with Problem.from_dict or Problem.from_file")
        self._batch = batch

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Problem":
        return cls(batch_from_dict(data, "problem"))

    @classmethod
    def from_file(cls, path: StrPath) -> "Problem":
        """Read the dict form from a JSON or YAML file, or a CSV with a row for each user."""
        data = read_problem_table(path) if is_problem_table(path) else read_mapping(path, FORMATS)
        return cls(batch_from_dict(data, path))

    def to_dict(self) -> dict[str, Any]:
        return batch_to_dict(self._batch)

    def with_eta(self, eta: float) -> "Problem":
        """The same network with another weight on sensing."""
        return Problem(self._batch._replace(eta=np.array([checked("eta", as_number, eta, 0, 1)])))

    @property
    def eta(self) -> float:
        return float(self._batch.eta[0])

    @property
    def num_cells(self) -> int:
        return self._batch.cells.shape[2]

    @property
    def tues_per_cell(self) -> tuple[int, ...]:
        return tuple(self._batch.cell_sizes.tolist())

    @property
    def num_sues(self) -> int:
        return self._batch.sues.shape[2]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and all(map(np.array_equal, self._batch, other._batch))

    def __hash__(self) -> int:
        return hash(tuple((array + 0).tobytes() for array in self._batch))  # + 0 turns -0.0 to 0.0

    def __repr__(self) -> str:
        return (
            f"Problem(cells={self.num_cells}, tues={sum(self.tues_per_cell)}, "
            f"sues={self.num_sues}, eta={self.eta:g})"
        )


def batch_of(problem: Problem) -> Batch:
    """A problem's arrays, as a batch of one, for compiled code."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"expected a Problem, got a {type(problem).__name__}; see Problem.from_dict"
        )
    return problem._batch


def problem_at(batch: Batch, row: int) -> Problem:
    """One problem of a batch, copied so that it does not keep the others in memory."""
    return Problem(batch.rows(np.array([row])))
