"""Models of Stable-Baselines3, live or from a zip. A zip is a pickle: loading one runs its code."""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from iscc_agents.comparison.methods.user_code import accepted
from iscc_agents.extras import require_extra
from iscc_agents.text import cause_of
from iscc_gym import Scenario, to_allocation
from iscc_gym.inputs.code import allow_imports_from
from iscc_gym.wrappers import LogitAction

# Not needed to act, and the first to break under another Python.
_SKIPPED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"), 0.0)


@dataclass(frozen=True)
class Sb3Model:
    policy: Any
    normaliser: Any  # a VecNormalize, or None
    note: str
    env_id: str | None = None  # known in RL Zoo's layout

    def suited_to(self, scenario: Scenario) -> "_Suited":
        """With `predict` for the scenario's envs, or a ValueError that says what differs."""
        envs = scenario.make_vec(1)
        seen, taken = self.policy.observation_space, self.policy.action_space
        if seen != envs.single_observation_space:
            raise ValueError(
                f"it was trained on observations {_words(seen)}, but the env's are "
                f"{_words(envs.single_observation_space)}"
            )
        layout = scenario.episode.layout
        is_logits = getattr(taken, "iscc_logits", False)
        if taken == envs.single_action_space and not (is_logits and taken == scenario.action_space):
            return _Suited(self, lambda action, _: action)
        if envs.single_action_space == scenario.action_space:
            if is_logits:
                return _Suited(self, LogitAction(envs, reach=taken.shape[0] > layout.size).decode)
            if taken == Box(-1, 1, (layout.num_shares,)):
                return _Suited(self, lambda action, _: layout.to_action(to_allocation(action)))
        raise ValueError(
            f"it was trained with actions {_words(taken)}, but the env's are "
            f"{_words(envs.single_action_space)}; register an id with the wrappers that it had"
        )


@dataclass(frozen=True)
class _Suited:
    model: Sb3Model
    decode: Callable[[Any, Any], Any]

    def predict(
        self, observation: Any, state: Any, episode_start: Any, action_masks: Any
    ) -> tuple[Any, Any]:
        normaliser, predict = self.model.normaliser, self.model.policy.predict
        seen = observation if normaliser is None else normaliser.normalize_obs(observation)
        masks = accepted(predict, action_masks=action_masks) if action_masks is not None else {}
        action, state = predict(seen, state, episode_start, deterministic=True, **masks)
        return self.decode(action, observation), state


def from_live(model: Any) -> Sb3Model | None:
    """None unless it is an algorithm or a policy of SB3's."""
    if not any(kind.__module__.startswith("stable_baselines3.") for kind in type(model).__mro__):
        return None
    normaliser = model.get_vec_normalize_env() if hasattr(model, "policy") else None
    note = f"{type(model).__name__} of Stable-Baselines3" + ", with its VecNormalize" * bool(
        normaliser
    )
    return Sb3Model(getattr(model, "policy", model), normaliser, f"{note}.")


def from_zip(path: Path, statistics: Path | None = None) -> Sb3Model:
    """Only the policy is built, so the algorithm need not be known."""
    require_extra("train")
    from stable_baselines3.common.save_util import load_from_zip_file

    allow_imports_from(Path.cwd())  # it may name a class of the user's, such as a feature extractor
    try:
        data, parameters, _ = load_from_zip_file(path, custom_objects=_SKIPPED, device="cpu")
        assert data is not None, "it has no data"
        known = inspect.signature(data["policy_class"]).parameters
        extra: dict[str, Any] = (
            {"lr_schedule": lambda _: 0.0} if "lr_schedule" in known or "args" in known else {}
        )
        extra |= {"use_sde": True} if data.get("use_sde") else {}
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, **(extra | data["policy_kwargs"]))
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can raise anything
        raise ValueError(
            f"{path}: not a readable Stable-Baselines3 model: {cause_of(error)}"
        ) from None
    in_zoo = next((found.parent for found in path.parent.glob("*/args.yml")), None)
    if statistics is None and _was_normalised(data):
        statistics = _statistics_beside(path, in_zoo)
    note = f"{path.name}, from Stable-Baselines3" + (
        f", with {statistics.name}." if statistics else "."
    )
    return Sb3Model(
        policy, statistics and _read_normaliser(statistics), note, in_zoo.name if in_zoo else None
    )


def _was_normalised(data: dict[str, Any]) -> bool:
    """A zip holds a last observation as the model saw it and a raw one. Two raw observations
    always share some constant entries, and normalising moves all but zeros."""
    seen, raw = data.get("_last_obs"), data.get("_last_original_obs")
    return raw is not None and seen is not None and not np.any((seen == raw) & (raw != 0))


def _statistics_beside(path: Path, in_zoo: Path | None) -> Path:
    prefix, *steps = path.stem.rsplit("_", 2)  # as CheckpointCallback names it: PREFIX_N_steps
    names = ["_".join([prefix, "vecnormalize", *steps]), f"{path.stem}_vecnormalize", path.stem]
    found = [path.with_name(f"{name}.pkl") for name in (*names, "vecnormalize", "vec_normalize")]
    for candidate in [*found[:1], *([in_zoo / "vecnormalize.pkl"] if in_zoo else []), *found[1:]]:
        if candidate.is_file():
            return candidate
    raise ValueError(
        f"{path} was trained under VecNormalize, whose file is not beside it; give both, as in "
        f"{path.name}+stats.pkl"
    )


def _read_normaliser(path: Path) -> Any:
    try:
        normaliser = pickle.loads(path.read_bytes())
        assert hasattr(type(normaliser), "normalize_obs"), f"it holds a {type(normaliser).__name__}"
    except Exception as error:
        raise ValueError(f"{path}: not a readable VecNormalize file: {cause_of(error)}") from None
    return normaliser


def _words(space: Any) -> str:
    if isinstance(space, Box):
        return f"of shape {space.shape} within [{space.low.min():g}, {space.high.max():g}]"
    return f"in {space}"
