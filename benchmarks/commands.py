"""What a user waits for in a new process: the first compile, and `compare` on more cores."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from timing import Result, duration, speed_up

_REPEATS = 3  # each takes seconds
_FIRST_OPTIMAL = """
import time, gymnasium, iscc_gym
from iscc_agents import solvers
env = gymnasium.make("ISCC-Paper-v0")
env.reset(seed=0)
started_s = time.perf_counter()
solvers.optimal(env.unwrapped.problem)
print(time.perf_counter() - started_s)
"""


def first_compile() -> Iterator[Result]:
    times_s = []
    for _ in range(_REPEATS):
        with tempfile.TemporaryDirectory() as empty:
            command, cold = [sys.executable, "-c", _FIRST_OPTIMAL], {"NUMBA_CACHE_DIR": empty}
            times_s.append(float(subprocess.check_output(command, env=os.environ | cold)))
    time_s = statistics.median(times_s)
    yield Result("the first optimal after an install", duration(time_s), "under 20 s", time_s < 20)


def compare_workers(episodes: int = 100) -> Iterator[Result]:
    """The whole command, with its start-up and its report. 100 episodes is its default."""

    def compare_s(workers: int, episodes: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "iscc_agents", "compare", "--env=backlog"]
            options = [f"--workers={workers}", f"--episodes={episodes}", f"--out={folder}/report"]
            started_s = time.perf_counter()
            subprocess.run([*command, *options], check=True, capture_output=True)
            return time.perf_counter() - started_s

    compare_s(1, 2)  # fills the compile cache
    rounds = [(compare_s(2, episodes), compare_s(1, episodes)) for _ in range(_REPEATS)]
    two_s, one_s = map(statistics.median, zip(*rounds, strict=True))
    yield speed_up("compare --env backlog, 2 workers against 1", two_s, one_s, 1.25)
