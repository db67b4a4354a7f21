"""What a user waits for in a new process: the first compile, and `compare`."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
from timing import Result, duration, speed_up

_REPEATS = 3  # each takes seconds
_ROOT, _VERSION_0_2 = Path(__file__).resolve().parents[1], "c733e36"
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


def compare_wrapped() -> Iterator[Result]:
    """CPU time of the call alone, on 10 episodes, without start-up and files."""
    import iscc_agents

    def cpu_s(env_id: str) -> float:
        started_s = time.process_time()
        iscc_agents.compare("pso", env=env_id, episodes=10, workers=1)
        return time.process_time() - started_s

    for name in ("Mixed", "Backlog"):
        bare = f"ISCC-{name}-v0"
        gym.register(
            f"Bench/{name}-v0", lambda bare=bare, **keys: gym.Wrapper(gym.make(bare, **keys))
        )
        rounds = [(cpu_s(f"Bench/{name}-v0"), cpu_s(bare)) for _ in range(_REPEATS)]
        wrapped_s, bare_s = map(statistics.median, zip(*rounds, strict=True))
        yield Result(
            f"compare on {name} behind a wrapper that does nothing, against the bare id",
            f"{wrapped_s / bare_s:.2g}x ({duration(wrapped_s)} against {duration(bare_s)})",
            "at most 3x",
            wrapped_s <= 3 * bare_s,
        )


def compare_orbit() -> Iterator[Result]:
    """CPU time of the whole command, against version 0.2.0 from the repository's history."""

    def compare_s(source: Path, *options: str) -> float:
        command = [sys.executable, "-m", "iscc_agents", "compare", "lyapunov", "--env=orbit"]
        paths = {"PYTHONPATH": os.pathsep.join(map(str, (source, source / "agents")))}
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        with tempfile.TemporaryDirectory() as folder:
            arguments = [*command, *options, "--workers=1"]
            subprocess.run(
                arguments, check=True, capture_output=True, cwd=folder, env=os.environ | paths
            )
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", _VERSION_0_2], cwd=_ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        times_s = []
        for source in (_ROOT, Path(earlier)):
            compare_s(source, "--episodes=1", "--set=horizon=2", "--set=cells=1")  # it compiles
            times_s.append(compare_s(source, "--episodes=20"))
    yield speed_up("compare lyapunov --env orbit, 20 episodes, against 0.2.0", *times_s, 2)
