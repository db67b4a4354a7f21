"""Optional dependencies."""

from importlib.util import find_spec

_MODULES = {
    "train": ("torch", "stable_baselines3", "tensorboard", "pytorch_optimizer"),
    "tune": ("optuna",),
    "cluster": ("distributed",),
}


def require_extra(extra: str) -> None:
    """Say what to install if a package of the extra is missing."""
    missing = [module for module in _MODULES[extra] if find_spec(module) is None]
    if missing:
        raise ModuleNotFoundError(
            f"this needs the '{extra}' extra ({', '.join(missing)} not found); in a clone of "
            f'iscc-gym run: pip install ".[{extra}]"'
        )
