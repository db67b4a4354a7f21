"""From what a user names to a solver or a policy. Code is loaded only here, and only if named."""

import os
from pathlib import Path
from typing import Any

from iscc_agents.comparison.methods import sb3_models
from iscc_agents.learning.loading import load_policy, shipped_policies
from iscc_agents.text import cause_of
from iscc_gym.inputs.code import load_object
from iscc_gym.inputs.values import show


def is_stored(source: str) -> bool:
    """Whether it names a shipped policy, a run folder, a policy file or a zip."""
    paths = _zip_and_statistics(source) or (source,)
    return source.lower() in shipped_policies() or all(source and os.path.exists(p) for p in paths)  # noqa: PTH110


def as_policy(source: Any) -> Any:
    """One of ours, an `Sb3Model`, or the user's own object."""
    if isinstance(source, os.PathLike) or (
        isinstance(source, str) and (is_stored(source) or ":" not in source)
    ):
        return _stored_policy(source)
    policy = _imported(source) if isinstance(source, str) else source
    if not callable(policy) and not hasattr(policy, "predict"):
        raise ValueError(f"a policy is a function, or has `predict`; got {show(policy)}")
    return sb3_models.from_live(policy) or policy


def as_solver(source: Any) -> Any:
    solver = _imported(source) if isinstance(source, str) else source
    if not callable(solver):
        raise ValueError(f"a solver is a function of a Problem; got {show(solver)}")
    return solver


def _stored_policy(source: Any) -> Any:
    path = Path(source)
    if pair := _zip_and_statistics(str(source)):
        return sb3_models.from_zip(*map(Path, pair))
    if path.suffix.lower() == ".zip" and not path.is_dir():
        return sb3_models.from_zip(path)
    if not (path / "run.json").exists() and (zips := sorted(path.glob("*.zip"))):
        raise ValueError(f"{path} is no run folder; a zip is only loaded by name, as in {zips[0]}")
    return load_policy(source)


def _zip_and_statistics(source: str) -> tuple[str, str] | None:
    model, plus, statistics = source.partition(".zip+")
    return (f"{model}.zip", statistics) if plus and not os.path.exists(source) else None  # noqa: PTH110


def _imported(source: str) -> Any:
    """The object that `file.py:name` or `package.module:name` means; of a class, an instance."""
    found = load_object(source)
    try:
        return found() if isinstance(found, type) else found
    except (Exception, SystemExit) as error:  # the class's own code may raise anything
        raise ValueError(f"cannot make {source}: {cause_of(error)}") from error
