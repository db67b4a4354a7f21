"""What a frame shows, as numbers. A group is a cell, or all SUEs together, listed last."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_gym.envs.rendering.orbit_view import OrbitView, orbit_view
from iscc_gym.envs.simulation import Simulation, Step
from iscc_gym.episodes.orbit import Orbit
from iscc_gym.episodes.tasks import Tasks
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY
from iscc_gym.model.problem import Problem, problem_at
from iscc_gym.model.scoring import partition
from iscc_gym.scenario.config import Config

_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))


class Result(NamedTuple):
    """What a step did."""

    allocation: FloatArray  # [N + 2]
    split: FloatArray  # [3, users]: shares on the device, the edge and the cloud
    user_delay_s: FloatArray  # [users]
    backlog_bits: FloatArray  # [users], left for the next step
    utility: float
    radar_mi_bits: float
    delay_s: float


class View(NamedTuple):
    steps: int
    horizon: int
    has_backlog: bool
    eta: float
    group_sizes: IntArray  # [N + 1]
    busy: NDArray[np.bool_]  # [N + 1]
    task_bits: FloatArray  # [users], TUEs first
    tue_xy: FloatArray  # [TUEs, 2], from the base station, within the unit circle
    radius_m: float | None  # of that circle; a user's own problem has no distances
    result: Result | None  # None before the first step
    orbit: OrbitView | None  # None if the satellite stands still

    @property
    def num_cells(self) -> int:
        return len(self.group_sizes) - 1

    def group_sums(self, per_user: FloatArray) -> FloatArray:
        groups = np.arange(len(self.group_sizes))
        sums = np.bincount(np.repeat(groups, self.group_sizes), per_user, len(groups))
        return sums.astype(np.float64)

    def group_means(self, per_user: FloatArray) -> FloatArray:
        return self.group_sums(per_user) / self.group_sizes.clip(min=1)


def view_of(simulation: Simulation, row: int) -> View:
    """The step that environment `row` took last or, after a reset, its first step."""
    step = simulation.last_step
    scene = (simulation.scene if step is None else step.scene).rows(slice(row, row + 1))
    problems, has_backlog = scene.problems, simulation.episode.carries_work
    distance_m = None if scene.distance_m is None else scene.distance_m[0]
    orbits = (
        orbit_view(process, scene.states[process.name], simulation.config)
        for process in simulation.episode.processes
        if isinstance(process, Orbit)
    )
    return View(
        simulation.steps,
        simulation.episode.horizon,
        has_backlog,
        float(problems.eta[0]),
        np.append(problems.cell_sizes, problems.sues.shape[2]),
        scene.states[Tasks.name].busy[0],
        problems.bits[0],
        *_place_tues(simulation.config, problems.cell_sizes, distance_m),
        None if step is None else _result(step, row, problem_at(problems, 0), has_backlog),
        next(orbits, None),
    )


def _result(step: Step, row: int, problem: Problem, has_backlog: bool) -> Result:
    parts = partition(problem, step.allocation[row])
    sue_split = np.insert(parts.sue_split, 1, 0.0, axis=1)  # an SUE has no edge server
    user_delay_s = np.concatenate([parts.tue_delay_s, parts.sue_delay_s])
    return Result(
        step.allocation[row],
        np.concatenate([parts.tue_split, sue_split]).T,
        user_delay_s,
        step.report["backlog_bits"][row] if has_backlog else np.zeros_like(user_delay_s),
        *step.scores[[UTILITY, RADAR_MI_BITS, DELAY_S], row].tolist(),
    )


def _place_tues(
    config: Config, cell_sizes: IntArray, distance_m: FloatArray | None
) -> tuple[FloatArray, float | None]:
    """The model has no azimuths, so users turn by the golden angle, which keeps them apart."""
    angle_rad = _GOLDEN_ANGLE_RAD * np.arange(cell_sizes.sum())
    direction = np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=1)
    if distance_m is None:
        end, size = (np.repeat(x, cell_sizes) for x in (cell_sizes.cumsum(), cell_sizes))
        rank = np.arange(len(size)) - (end - size)
        return direction * np.sqrt((rank + 1) / (size + 1))[:, None], None
    radius_m = float(distance_m.max(initial=config.terrestrial.cell_radius_m))
    if config.tue.positions_m is not None:
        return np.reshape(config.tue.positions_m, (-1, 2)) / radius_m, radius_m
    return direction * distance_m[:, None] / radius_m, radius_m
