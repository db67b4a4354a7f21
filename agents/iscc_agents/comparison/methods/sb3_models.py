"""Models of Stable-Baselines3, live or from a zip. A zip is a pickle: loading one runs its code."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box

from iscc_agents.comparison.methods import vec_normalize
from iscc_agents.comparison.methods.user_code import accepted
from iscc_agents.comparison.methods.vec_normalize import LastObservations, model_name
from iscc_agents.comparison.methods.zoo_runs import ZooRun
from iscc_agents.extras import require_extra
from iscc_agents.learning.loading import is_zip
from iscc_agents.text import cause_of
from iscc_gym import Scenario, to_allocation
from iscc_gym.inputs.code import allow_imports_from
from iscc_gym.wrappers import LogitAction

# Not needed to act, and the first to break under another Python.
_SKIPPED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"), 0.0)
_NO_STATISTICS = "no VecNormalize statistics"
_IF_RAW = "If its observations were not normalised, pass `model.policy` in `policies`"


@dataclass(frozen=True)
class Sb3Model:
    policy: Any
    normaliser: Any  # a VecNormalize, or None
    note: str
    last: LastObservations
    way_out: str  # if it lacks its statistics
    warning: str = ""  # about its statistics
    zoo_run: ZooRun | None = None

    def __post_init__(self) -> None:
        if (
            self._may_lack_statistics and not self.last.is_off_policy
        ):  # else it takes an env to tell
            raise ValueError(self.way_out)

    @property
    def _may_lack_statistics(self) -> bool:
        return self.normaliser is None and bool(self.last.look_normalised)

    def warnings(self, scenario: Scenario) -> list[str]:
        found, run = [self.warning] * bool(self.warning), self.zoo_run
        if self._may_lack_statistics:
            found.append(
                f"is scored with {_NO_STATISTICS}, and does not show whether it needs any. If it "
                "was trained under VecNormalize, name both files, as in model.zip+stats.pkl."
            )
        if run and run.unread:
            found.append(
                f"was trained by RL Zoo with settings that are not applied here: "
                f"{'; '.join(run.unread)}. Give them in `config` (--config or --set)."
            )
        if run and run.wrappers and not scenario.is_wrapped:
            found.append(
                f"was trained behind {', '.join(run.wrappers)}, but is scored without. Register "
                "an id with those wrappers, and give it as `env` (--env)."
            )
        return found

    def suited_to(self, scenario: Scenario) -> "_Suited":
        """With `predict` for the scenario's envs, or a ValueError that says what differs."""
        envs = scenario.make_vec(1)
        seen, taken = self.policy.observation_space, self.policy.action_space
        if seen != envs.single_observation_space:
            raise ValueError(
                f"it was trained on observations {_words(seen)}, but the env's are "
                f"{_words(envs.single_observation_space)}"
            )
        given = getattr(envs.single_observation_space, "iscc_users", {})
        for key, trained in getattr(seen, "iscc_users", {}).items():  # equal shapes do not tell
            if given.get(key, trained) != trained:
                raise ValueError(
                    f"it was trained with {key} = {trained}, but the env has {given[key]}"
                )
        if self._may_lack_statistics and self.last.are_normalised_in(scenario):
            raise ValueError(self.way_out)
        layout = scenario.episode.layout
        is_logits = getattr(taken, "iscc_logits", False)
        if taken == envs.single_action_space and not (is_logits and taken == scenario.action_space):
            return _Suited(self, lambda action, _: action)
        if envs.single_action_space == scenario.action_space:
            if is_logits:
                return _Suited(self, LogitAction(envs, reach=taken.shape[0] > layout.size).decode)
            if taken == Box(-1, 1, (layout.num_shares,)) and not layout.blocks:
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
    name, used = type(model).__name__, _NO_STATISTICS if normaliser is None else "its VecNormalize"
    way_out = (
        "it was trained under VecNormalize, whose statistics it no longer has; load it with "
        f"{name}.load(path, env=VecNormalize.load(file, envs)). {_IF_RAW}"
    )
    note = f"{name} of Stable-Baselines3, with {used}."
    policy = getattr(model, "policy", model)
    return Sb3Model(policy, normaliser, note, LastObservations(vars(model)), way_out)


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
    run, last, warning = ZooRun.beside(path), LastObservations(data), ""
    if statistics is None:
        statistics, warning = _statistics_beside(path, last, run)
    used = f"the VecNormalize statistics in {statistics.name}" if statistics else _NO_STATISTICS
    note = f"{path.name}, from Stable-Baselines3, with {used}." + (run.note if run else "")
    way_out = (
        f"{path} was trained under VecNormalize, whose file is not beside it; give both, as in "
        f"{path.name}+stats.pkl. {_IF_RAW}"
    )
    normaliser = statistics and vec_normalize.read_normaliser(statistics)
    return Sb3Model(policy, normaliser, note, last, way_out, warning, run)


def _statistics_beside(
    path: Path, last: LastObservations, run: ZooRun | None
) -> tuple[Path | None, str]:
    """The file that belongs to a zip, and a warning if that is in doubt."""
    named, way_out = vec_normalize.file_named_after(path), f"as in {path.name}+stats.pkl."
    if last.look_normalised is False:
        if named and vec_normalize.read_normaliser(named).norm_obs:
            cause = f"is scored without {named.name}, since it was last trained on raw observations"
            return None, f"{cause}. To use that file, name it, {way_out}"
        return None, ""
    if named or not (shared := vec_normalize.file_of_folder(path, run.folder if run else None)):
        return named, ""
    zips = [
        p for p in path.parent.iterdir() if p.suffix not in (".npz", ".pt", ".pth") and is_zip(p)
    ]
    sharing = [each for each in zips if not vec_normalize.file_named_after(each)]
    if len(sharing) < 2 or model_name(path) == shared.parent.name:  # RL Zoo's final model
        return shared, ""
    return shared, (
        f"is scored with {shared}, but its folder has {len(sharing)} zips, so that file may "
        f"hold another model's statistics. Name the right file, {way_out}"
    )


def _words(space: Any) -> str:
    if isinstance(space, Box):
        return f"of shape {space.shape} within [{space.low.min():g}, {space.high.max():g}]"
    return f"in {space}"
