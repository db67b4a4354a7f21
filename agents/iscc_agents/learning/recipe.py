"""All that defines a training run: an env config with a `train` section."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML

from iscc_agents.learning.hyperparameters import ALGORITHMS, Training
from iscc_gym import Config
from iscc_gym.inputs.files import StrPath, read_mapping
from iscc_gym.inputs.keys import nest
from iscc_gym.inputs.values import as_choice, checked, show, suggest
from iscc_gym.scenario.config import custom_models
from iscc_gym.scenario.presets import as_env_id, resolve_config

_TRAIN_KEYS = sorted({key for settings in ALGORITHMS.values() for key in settings.model_fields})


@dataclass(frozen=True)
class Recipe:
    training: Training
    config: Config

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: object = "config") -> "Recipe":
        """Fill in the env's preset and the algorithm's defaults. Errors start with `source`."""
        overrides, train = split_train_section(data, source)
        algo = train["algo"] = checked(
            f"{source}: train: algo", as_choice, train.get("algo", "ppo"), list(ALGORITHMS)
        )
        settings = ALGORITHMS[algo]
        training = settings.parse(train, f"{source}: train ({algo})")
        config = resolve_config(training.env, overrides, source)
        defaults = dict(settings.FOR_BACKLOG) if config.traffic.backlog else {}
        if config.observation == "full":
            if algo == "gradient" or (
                getattr(training, "policy", "") == "shared" and "policy" in train
            ):
                raise ValueError(
                    f"{source}: the shared network reads 'observation: summary'; "
                    "for 'full' use ppo or a2c with 'policy: mlp', sac or td3"
                )
            if "policy" in settings.model_fields:
                defaults["policy"] = "mlp"
        for key, model in custom_models(config).items():
            if not isinstance(model, str):
                raise ValueError(f"{source}: {key}: a run needs an import path that it can record")
        return cls(settings.parse(defaults | train), config)

    @classmethod
    def from_file(cls, path: StrPath | None, changes: Mapping[str, Any] | None = None) -> "Recipe":
        """A config file, if there is one, with `changes` as in `with_changes`."""
        data = {} if path is None else read_mapping(path)
        changed = with_changes(data, changes or {}, path or "options")
        try:
            return cls.from_dict(changed, path or "options")
        except ValueError:
            if path is None or not changes:
                raise
        # Blame the file only if it is at fault by itself.
        kept = {key: value for key, value in changes.items() if key in ("env", "algo")}
        cls.from_dict(with_changes({}, kept), "options")
        cls.from_dict(with_changes(data, kept), path)
        return cls.from_dict(changed, "options")

    def to_dict(self) -> dict[str, Any]:
        return {"train": self.training.to_dict(), **self.config.to_dict()}

    def to_yaml(self) -> str:
        return as_yaml(self.to_dict())

    def difference(self, other: "Recipe", ignore: tuple[str, ...] = ()) -> str | None:
        """The first setting in which `other` differs, in words; None if there is none."""
        own, given = flatten(self.to_dict()), flatten(other.to_dict())
        for key in own | given:
            if key not in ignore and own.get(key) != given.get(key):
                return f"{key} = {show(own.get(key))}, not {show(given.get(key))}"
        return None


def split_train_section(
    data: Mapping[str, Any], source: object
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A config file's env keys and its `train` section."""
    overrides = dict(data)
    train = overrides.pop("train", None) or {}
    if not isinstance(train, Mapping):
        raise ValueError(f"{source}: train: expected keys with values, got {show(train)}")
    for key in overrides:
        if key in _TRAIN_KEYS:
            raise ValueError(f"{source}: '{key}' belongs in the 'train' section")
        if key not in Config.model_fields and isinstance(key, str):
            hint = suggest(key, [*Config.model_fields, "train"])
            raise ValueError(f"{source}: unknown key {show(key)}; {hint}")
    return overrides, dict(train)


def with_changes(
    data: Mapping[str, Any], changes: Mapping[str, Any], source: object = "config"
) -> dict[str, Any]:
    """`data` with dotted keys changed, such as `satellite.altitude_km` or `learning_rate`.

    A key of the `train` section may be given with or without `train.` before it.
    """
    known = [*_TRAIN_KEYS, *Config.model_fields, "train"]
    for key in changes:
        if (first := str(key).partition(".")[0]) not in known:
            raise ValueError(f"unknown key {show(key)}; {suggest(first, known)}")
    nested = nest({f"train.{k}" if k in _TRAIN_KEYS else k: v for k, v in changes.items()})
    overrides, train = split_train_section(data, source)
    new_overrides, new_train = split_train_section(nested, source)
    return {"train": train | new_train, **Config.merge(overrides, new_overrides)}


def env_id_in(train: Mapping[str, Any], source: object) -> str | None:
    return checked(f"{source}: train: env", as_env_id, train["env"]) if "env" in train else None


def refuse_imports(config: Config, source: object) -> None:
    """Stored runs may come from anyone, and importing a module runs its code."""
    for key, path in custom_models(config).items():
        raise ValueError(
            f"{source}: {key} names the import path {show(path)}; pass --allow-imports if you "
            "trust it"
        )


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        is_section = isinstance(value, dict) and not {"uniform", "log_uniform"} & set(value)
        flat |= flatten(value, f"{prefix}{key}.") if is_section else {prefix + key: value}
    return flat


def as_yaml(data: Mapping[str, Any]) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style = False
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(dict(data), text)
    return text.getvalue()
