"""Whatever decides in the ISCC environments: solvers, learned policies and studies of them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iscc_agents import solvers
    from iscc_agents.comparison.api import compare
    from iscc_agents.learning.learners.shared_network import SharedPolicy
    from iscc_agents.learning.learners.vec_env import make_sb3_env
    from iscc_agents.learning.loading import load_policy

__all__ = ["SharedPolicy", "compare", "load_policy", "make_sb3_env", "solvers"]

_HOMES = {
    "SharedPolicy": "learning.learners.shared_network",
    "compare": "comparison.api",
    "load_policy": "learning.loading",
    "make_sb3_env": "learning.learners.vec_env",
}


def __getattr__(name: str) -> Any:
    # Loaded on use, so that `iscc-gym --help` is quick and solvers need no PyTorch.
    if name == "solvers":
        return importlib.import_module("iscc_agents.solvers")
    if name in _HOMES:
        return getattr(importlib.import_module(f"iscc_agents.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'iscc_agents' has no attribute '{name}'")
