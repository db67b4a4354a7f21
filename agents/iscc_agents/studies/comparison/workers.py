"""Playing a slow method's episodes on several cores. Any split gives the same results."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from iscc_agents.learning.episodes import Decider, Episodes, Trace, play

_Part = TypeVar("_Part")

_MOST_BY_DEFAULT = 8  # each takes a few seconds and 300 MB to start
_LEAST_USER_STEPS = 250_000  # less work than this is done before a worker has started


class Workers:
    def __init__(self, count: int = 1, pool: Any = None) -> None:
        self._count, self._pool = count, pool

    def split(self, work: Callable[[range], _Part], rows: int) -> Callable[[], list[_Part]]:
        """Start `work` on parts of `range(rows)`; returns the call that waits for the results."""
        if self._pool is None:
            return lambda: [work(range(rows))]
        edges = {rows * i // self._count for i in range(self._count + 1)}
        parts = list(itertools.starmap(range, itertools.pairwise(sorted(edges))))
        futures = []
        with contextlib.suppress(RuntimeError):  # the pool has broken
            futures = [self._pool.submit(work, part) for part in parts]

        def wait() -> list[_Part]:
            if futures and not any(future.exception() for future in futures):
                return [future.result() for future in futures]
            return [work(range(rows))]  # a user's env may not travel; a real error comes again

        return wait

    def play(self, episodes: Episodes, decider: Decider) -> Callable[[], Trace]:
        wait = self.split(lambda rows: play(episodes, decider, rows), episodes.count)
        return lambda: Trace.joined(wait())


@contextlib.contextmanager
def started_workers(wanted: int | None, user_steps: int) -> Iterator[Workers]:
    """By default one for each core, if the work (users x steps x episodes) is worth their start."""
    import loky

    if wanted is None:
        wanted = min(loky.cpu_count(), _MOST_BY_DEFAULT) if user_steps >= _LEAST_USER_STEPS else 1
    if wanted == 1 or multiprocessing.current_process().daemon:
        yield Workers()
        return
    pool = loky.ProcessPoolExecutor(wanted, initializer=_prepare, initargs=(os.getpid(),))
    try:
        yield Workers(wanted, pool)
    finally:
        pool.shutdown(kill_workers=True)


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threadpool_limits(1)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
