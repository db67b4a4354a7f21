import subprocess
import sys

import pytest

ATTEMPTS = 500
SCRIPT = """
import os, signal, sys
import gymnasium, iscc_gym
from iscc_agents import solvers

env = gymnasium.make("ISCC-Small-v0").unwrapped
env.reset(seed=0)
problem = env.problem
solvers.pso(problem)
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
arrived = 0
for attempt in range(int(sys.argv[1])):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4 + 1e-6 * attempt)
        for _ in range(20_000):  # bounded, since Python drops an interrupt inside a finaliser
            solvers.pso(problem, particles=2, iterations=1)
    except (KeyboardInterrupt, SystemError) as error:
        while isinstance(error, SystemError):  # Numba's wrapping of the interrupt
            error = error.__cause__
        arrived += isinstance(error, KeyboardInterrupt)
print(arrived)
"""


@pytest.mark.slow
def test_ctrl_c_at_any_moment_of_a_swarm_stops_it_and_does_not_crash_the_interpreter():
    command = [sys.executable, "-c", SCRIPT, str(ATTEMPTS)]
    done = subprocess.run(command, check=True, timeout=300, capture_output=True, text=True)
    dropped = done.stderr.count("Exception ignored")  # Python's report of one in a finaliser
    assert int(done.stdout) == ATTEMPTS - dropped > 0.9 * ATTEMPTS, done.stderr
