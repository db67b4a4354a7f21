"""What only a fresh interpreter can show."""

import shutil

import pytest

from tests.env_tools import IDS, ROOT, run_python, started

_EPISODES = """
import hashlib, sys
import gymnasium as gym

def digest(env_id):
    env, digest = gym.make(f"iscc_gym:{env_id}"), hashlib.sha256()
    digest.update(env.reset(seed=7)[0])
    env.action_space.seed(7)
    for _ in range(70):
        observation, reward, terminated, truncated, _ = env.step(env.action_space.sample())
        digest.update(observation.tobytes() + reward.hex().encode())
        if terminated or truncated:
            digest.update(env.reset()[0])
    return digest.hexdigest()
"""


@pytest.mark.slow
def test_another_process_has_the_same_episodes_and_loads_nothing_heavy():
    heavy = {"torch", "matplotlib", "pettingzoo", "stable_baselines3", "iscc_agents"}
    heavy |= {"ruamel.yaml", "iscc_gym.envs.rendering", "iscc_gym.inputs.tables"}
    script = _EPISODES + f"print(*map(digest, {IDS}), *sys.modules.keys() & {heavy})"
    here = {}
    exec(_EPISODES, here)
    assert run_python("-c", script, PYTHONHASHSEED="1").split() == list(map(here["digest"], IDS))


@pytest.mark.slow
def test_an_install_with_no_writable_cache_works(tmp_path):
    package = tmp_path / "iscc_gym"
    shutil.copytree(ROOT / "iscc_gym", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder is needed stops even root, whom permissions do not.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    blocked, files = str(package / "__pycache__"), set(tmp_path.rglob("*"))
    script = (
        "import iscc_gym, gymnasium; env = gymnasium.make('ISCC-Paper-v0'); env.reset(seed=0);"
        "print(iscc_gym.__file__, env.step([-0.5] * 12)[1], sep='\\n')"
    )
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    path, reward = run_python("-c", script, cwd=tmp_path, **homes).splitlines()
    assert path == str(package / "__init__.py")
    assert float(reward) == started().step([-0.5] * 12)[1]
    assert set(tmp_path.rglob("*")) == files
