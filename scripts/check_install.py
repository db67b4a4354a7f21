"""`make check-install`: use the package as an outsider would, in clean virtual environments.

One gets the built wheel without extras and then with `train`; another gets the last commit from a
git URL. Everything runs in a folder outside the checkout.
"""

import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]

USE_EVERYTHING = """
import importlib.resources, sys
import gymnasium as gym
import iscc_agents, iscc_gym
from iscc_agents import load_policy, solvers

for package in (iscc_gym, iscc_agents):
    assert package.__file__.startswith(sys.prefix), package.__file__
    assert (importlib.resources.files(package) / "py.typed").is_file()
ids = [env_id for env_id in gym.registry if "ISCC-" in env_id]
assert len(ids) == 14, ids
for env_id in ids:
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    problem, subframes = env.unwrapped.problem, env.unwrapped.config.subframes
    best = solvers.optimal(problem, subframes=subframes)
    assert 0 < solvers.pso(problem, subframes=subframes).utility <= best.upper_bound
    env.step(iscc_gym.to_action(best.allocation, subframes))
    assert env.render().ndim == 3
for name in (
    "paper-ppo", "mixed-ppo", "mixed-gradient", "backlog-ppo", "backlog-gradient",
    "general", "orbit-ppo", "subframes-ppo",
):
    policy = load_policy(name)
    env = gym.make(policy.training["env"])
    assert env.step(policy(env.reset(seed=0)[0]))[1] > 0
"""
OWN_SOLVER = """
def evenly(problem):
    return [0.2] * (problem.num_cells + 2)
"""


class Outsider:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        venv.create(folder / "venv", with_pip=True)

    def run(self, program: str, *arguments: object, status: int = 0) -> str:
        command = [str(self.folder / "venv/bin" / program), *map(str, arguments)]
        print(f"[{self.folder.name}] {program} {' '.join(command[1:])[:90]!r}", flush=True)
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if done.returncode != status:
            sys.exit(f"{done.stdout}{done.stderr}exit status {done.returncode}, not {status}")
        return done.stdout + done.stderr

    def install(self, requirement: str) -> None:
        self.run("pip", "install", "-c", ROOT / "constraints.txt", requirement)

    def use_without_training(self) -> None:
        self.expect(VERSION, self.run("iscc-gym", "--version"))
        self.run("python", "-c", USE_EVERYTHING)
        self.run("iscc-gym", "solve", "--seed", 0)
        self.expect("mixed-ppo", self.run("iscc-gym", "compare", "--env", "mixed", "--episodes", 5))
        self.run("iscc-gym", "new")
        self.run("iscc-gym", "solve", "problem.csv")
        (self.folder / "mine.py").write_text(OWN_SOLVER, encoding="utf-8")
        on_orbit = ["orbit-ppo", "--solver", "Evenly=mine.py:evenly", "--set", "horizon=8"]
        self.expect("Evenly", self.run("iscc-gym", "compare", *on_orbit, "--episodes", 5))

    def train_and_compare(self) -> None:
        self.run("iscc-gym", "train", "--timesteps", 8192, "--out", "my-run")
        self.expect("my-run", self.run("iscc-gym", "compare", "my-run", "--episodes", 5))

    @staticmethod
    def expect(text: str, output: str) -> None:
        if text not in output:
            sys.exit(f"{output}\nexpected to find {text!r}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        build = [sys.executable, "-m", "build", "--outdir", str(folder / "dist"), str(ROOT)]
        subprocess.run(build, check=True, capture_output=True)  # the wheel, through the sdist
        (wheel,) = folder.glob("dist/*.whl")

        user = Outsider(folder / "wheel")
        user.install(str(wheel))
        user.expect("No module named", user.run("python", "-c", "import torch", status=1))
        user.expect("No module named", user.run("python", "-c", "import agents", status=1))
        user.use_without_training()
        user.expect('".[train]"', user.run("iscc-gym", "train", status=1))
        user.install(f"{wheel}[train]")
        user.train_and_compare()

        user = Outsider(folder / "git")
        url = ROOT.as_uri().replace("file://", "file://localhost")  # older pips insist on a host
        user.install(f"iscc-gym[train] @ git+{url}")
        user.use_without_training()
        user.train_and_compare()
    print("The wheel and the git URL both install and work.")


if __name__ == "__main__":
    main()
