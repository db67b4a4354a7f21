import subprocess
import sys

SCRIPT = """
import os, signal
import gymnasium, iscc_gym
from iscc_agents import solvers

env = gymnasium.make("ISCC-Small-v0").unwrapped
env.reset(seed=0)
problem = env.problem
solvers.pso(problem)
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
for attempt in range(500):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4 + 1e-6 * attempt)
        for _ in range(20_000):  # bounded, since Python drops an interrupt inside a finaliser
            solvers.pso(problem, particles=2, iterations=1)
    except (KeyboardInterrupt, SystemError):  # the second is Numba's wrapping of the first
        pass
"""


def test_ctrl_c_at_any_moment_of_a_swarm_does_not_crash_the_interpreter():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=300)
