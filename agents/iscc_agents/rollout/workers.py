"""Running a slow method's episodes on several cores. Any split gives the same results."""

import contextlib
import itertools
import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import loky

from iscc_agents.processes import new_pool
from iscc_agents.progress import Progress, no_progress
from iscc_agents.rollout.actors import Actor
from iscc_agents.rollout.episodes import Episodes, rollout
from iscc_agents.rollout.trajectories import Trajectories

_Part = TypeVar("_Part")

_MOST_BY_DEFAULT = 8  # each takes a few seconds and 300 MB to start
_LEAST_USER_STEPS = 250_000  # less work than this is done before a worker has started


class Workers:
    def __init__(self, count: int = 1, pool: Any = None) -> None:
        self._count, self._pool = count, pool

    def split(
        self,
        work: Callable[[range], _Part],
        rows: int,
        parts: int = 1,
        progress: Progress = no_progress,
    ) -> list[_Part]:
        """`work` on `range(rows)`, cut into one part for each worker, or into more `parts`."""
        parts = max(parts, self._count)
        edges = sorted({rows * i // parts for i in range(parts + 1)})
        ranges, futures = list(itertools.starmap(range, itertools.pairwise(edges))), []
        if self._pool is not None:
            with contextlib.suppress(RuntimeError):  # the pool has broken
                futures = [self._pool.submit(work, part) for part in ranges]
        results = []
        for part, future in itertools.zip_longest(ranges, futures):
            # A user's env may not travel to a worker; a real error comes again here.
            results.append(work(part) if future is None or future.exception() else future.result())
            progress(part.stop, rows)
        return results

    def rollout(
        self,
        episodes: Episodes,
        actor: Actor,
        progress: Progress = no_progress,
        in_detail: bool = False,
        count: int | None = None,
    ) -> Trajectories:
        """All episodes, or the first `count`."""

        def work(rows: range) -> Trajectories:
            return rollout(episodes, actor, rows, in_detail=in_detail)

        return Trajectories.joined(
            self.split(work, count or episodes.count, episodes.least_parts, progress)
        )


@contextlib.contextmanager
def started_workers(wanted: int | None, user_steps: int) -> Iterator[Workers]:
    """By default one for each core, if the work (users x steps x episodes) is worth their start."""
    if wanted is None:
        wanted = min(loky.cpu_count(), _MOST_BY_DEFAULT) if user_steps >= _LEAST_USER_STEPS else 1
    if wanted == 1 or multiprocessing.current_process().daemon:
        yield Workers()
        return
    pool = new_pool(wanted)
    try:
        yield Workers(wanted, pool)
    finally:
        pool.shutdown(kill_workers=True)
