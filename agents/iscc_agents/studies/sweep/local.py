"""Running jobs in processes of this machine."""

import signal
from collections import Counter, deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from loky import BrokenProcessPool, cpu_count

from iscc_agents.processes import new_pool
from iscc_agents.studies.sweep.job_folder import run_job
from iscc_agents.studies.sweep.study import Job

_TRIES = 2  # for a job whose process dies; one that raises an error would only do so again


def run_locally(
    jobs: Sequence[Job], folder: Path, command: str, workers: int | None = None
) -> Generator[tuple[Job, str | None], None, None]:
    """Yield each job as it ends, with the cause if it failed."""
    threads = max(job.recipe.training.threads for job in jobs)
    workers = workers or max(1, cpu_count() // threads)
    waiting, deaths = deque(jobs), Counter[str]()
    # A pool for each worker: one death breaks a whole pool, with every job that it is running.
    idle: list[Any] = []
    running: dict[Future[str | None], tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                job, pool = waiting[0], idle.pop() if idle else new_pool(1, threads)
                # A new worker inherits this, and so does not die of Ctrl-C during its imports.
                handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
                try:
                    with suppress(BrokenProcessPool):  # it died when idle
                        task = job.recipe, folder / job.name, command
                        future = pool.submit(run_job, *task, code=job.setting.code)
                        running[future] = waiting.popleft(), pool
                finally:
                    signal.signal(signal.SIGINT, handler)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield job, future.result()
                    continue
                pool.shutdown()
                deaths[job.name] += 1
                if deaths[job.name] < _TRIES:
                    waiting.append(job)
                else:
                    yield job, f"its process died {_TRIES} times (killed, or out of memory)"
    finally:
        for pool in (*idle, *(pool for _, pool in running.values())):
            pool.shutdown(kill_workers=True)  # a job's checkpoints are atomic
