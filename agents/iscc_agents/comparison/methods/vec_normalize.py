"""The `VecNormalize` statistics of a Stable-Baselines3 model, which its zip does not hold."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from iscc_agents.text import cause_of
from iscc_gym import Scenario

_SAMPLE_EPISODES = 64
_LEAST_STD, _NORMALISED_ERROR = 1e-3, 0.2  # since so small a sample gives rough statistics
_CLEAR_EVIDENCE = 0.6  # in nats for each entry; few pairs of raw observations reach it


class LastObservations:
    """The only sign of `VecNormalize` that a model keeps, in two private attributes of SB3's.

    `seen` is what the model saw last, until loading clears it. `raw` is set under `VecNormalize`;
    without it, an off-policy learner keeps the observation before `seen` there.
    """

    def __init__(self, attributes: Mapping[str, Any]) -> None:
        self._seen, self._raw = attributes.get("_last_obs"), attributes.get("_last_original_obs")
        self.is_off_policy = "learning_starts" in attributes

    @property
    def look_normalised(self) -> bool | None:
        """None if there is no telling."""
        if self._seen is None:
            return True if self._raw is not None and not self.is_off_policy else None
        if self._raw is None:
            return False
        # Raw observations mostly share some constant entries, and normalising moves all but zeros.
        pairs = zip(_parts(self._seen), _parts(self._raw), strict=True)
        return any(not np.any((seen == raw) & (raw != 0)) for seen, raw in pairs)

    def are_normalised_in(self, scenario: Scenario) -> bool:
        """Whether `seen` is clearly likelier as `raw` normalised than as another observation."""
        sample = np.hstack(_parts(scenario.make_vec(_SAMPLE_EPISODES).reset(seed=0)[0]))
        mean, std = sample.mean(axis=0), sample.std(axis=0) + _LEAST_STD
        seen, raw = np.hstack(_parts(self._seen)), np.hstack(_parts(self._raw))
        as_normalised = _log_cauchy(seen - (raw - mean) / std, _NORMALISED_ERROR)
        evidence = (as_normalised - _log_cauchy(seen - mean, std))[seen != raw]
        return evidence.sum() > _CLEAR_EVIDENCE * evidence.size


def file_named_after(model: Path) -> Path | None:
    name = model_name(model)
    prefix, *steps = name.rsplit("_", 2)  # as CheckpointCallback names it: PREFIX_N_steps
    names = "_".join([prefix, "vecnormalize", *steps]), f"{name}_vecnormalize", name
    return _first_statistics([model.with_name(f"{each}.pkl") for each in names])


def file_of_folder(model: Path, in_zoo: Path | None) -> Path | None:
    found = [model.with_name(name) for name in ("vecnormalize.pkl", "vec_normalize.pkl")]
    return _first_statistics([in_zoo / "vecnormalize.pkl", *found] if in_zoo else found)


def read_normaliser(path: Path) -> Any:
    try:
        normaliser = pickle.loads(path.read_bytes())
        assert hasattr(type(normaliser), "normalize_obs"), f"it holds a {type(normaliser).__name__}"
    except Exception as error:
        raise ValueError(f"{path}: not a readable VecNormalize file: {cause_of(error)}") from None
    return normaliser


def model_name(path: Path) -> str:
    """`save` adds no `.zip` to a name with a dot in it."""
    return path.stem if path.suffix.lower() == ".zip" else path.name


def _first_statistics(paths: list[Path]) -> Path | None:
    """Another pickle, such as a replay buffer, may have the name, and must not be loaded."""
    return next((p for p in paths if p.is_file() and b"norm_obs" in p.read_bytes()), None)


def _log_cauchy(error: Any, scale: Any) -> Any:
    """Up to a constant. Its heavy tails keep one entry from deciding."""
    return -np.log(scale + error**2 / scale)


def _parts(batch: Any) -> list[Any]:
    """Arrays [envs, entries]: one, or one for each key of a `Dict`."""
    parts = [batch[key] for key in sorted(batch)] if isinstance(batch, Mapping) else [batch]
    return [np.reshape(part, (len(part), -1)) for part in parts]
