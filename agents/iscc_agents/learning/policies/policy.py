"""A trained policy: a safetensors file that runs on NumPy alone."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from iscc_agents.learning.policies import networks
from iscc_agents.learning.policies.one_decision import OneDecision
from iscc_gym import Config, Scenario
from iscc_gym.inputs.formats import known_format
from iscc_gym.inputs.values import as_choice, show
from iscc_gym.model.logits import cell_options, smooth_shares
from iscc_gym.scenario.actions import continuous_actions

FORMAT = 1
_SHARED = ("shared", "sized")
_NETWORKS = (*_SHARED, "mlp", "squashed_mlp")
_ROWS_AT_ONCE = 2048  # cells, or whole observations: keeps a batch's hidden layers in cache


class Policy:
    """A trained, deterministic policy that runs on NumPy. Get one from `load_policy`."""

    def __init__(
        self, network: str, weights: networks.Weights, config: Config, training: Mapping[str, Any]
    ) -> None:
        self._network, self._config = as_choice(network, _NETWORKS), config
        # Column-major, so that the transposed product reads memory in order.
        self._weights = {k: np.array(w, dtype=np.float32, order="F") for k, w in weights.items()}
        self._observer = Scenario(config=config).observer
        self._is_shared = self._network in _SHARED
        self._training = dict(training)

    @property
    def config(self) -> Config:
        """The env's config in training."""
        return self._config

    @property
    def training(self) -> dict[str, Any]:
        """The settings it was trained with."""
        return dict(self._training)

    def __call__(self, observation: ArrayLike) -> NDArray[Any]:
        """Choose actions.

        Args:
            observation: `[..., size]`, one observation of the unwrapped env or a batch of them.

        Returns:
            Actions `[..., N + 2]`, as float32 in [-1, 1] or as counts of subframes.

        Raises:
            ValueError: for an observation that is not finite, or whose size does not fit.
        """
        array = np.asarray(observation, dtype=np.float32)
        if array.ndim == 1 and self._is_shared and (action := self._one(array)) is not None:
            return action
        cells = self._cells_in(array)
        rows = array.reshape(-1, array.shape[-1])
        actions = np.empty(
            (len(rows), cells + 2), np.int64 if self._config.subframes else np.float32
        )
        stride = max(1, _ROWS_AT_ONCE // max(cells, 1))
        for start in range(0, len(rows), stride):
            actions[start : start + stride] = self._act(rows[start : start + stride], cells)
        return actions.reshape(*array.shape[:-1], cells + 2)

    def predict(
        self, observation: ArrayLike, state: Any = None, **_: Any
    ) -> tuple[NDArray[Any], None]:
        """Call the policy as Stable-Baselines3's `evaluate_policy` does.

        Args:
            observation: `[..., size]`, one observation or a batch of them.
            state: unused, since the policy has no memory.
            **_: other keywords, such as `deterministic`, which change nothing.

        Returns:
            The actions `[..., N + 2]`, and None for the state.

        Raises:
            ValueError: for an observation that is not finite, or whose size does not fit.
        """
        return self(observation), None

    def check_fits(self, config: Config, ignore: tuple[str, ...] = ()) -> None:
        """Check that the policy can act in an env.

        Args:
            config: the env's `Config`.
            ignore: settings that may differ, such as `("subframes",)`.

        Raises:
            ValueError: if it cannot. The message names the setting that differs from training.
        """
        given = self._needs(config)
        for key, trained in self._needs(self._config).items():
            if given[key] != trained and key not in ignore:
                raise ValueError(
                    f"the policy was trained with {key} = {show(trained)}, "
                    f"but the env has {key} = {show(given[key])}"
                )

    @functools.cached_property
    def _one(self) -> OneDecision:
        counts = self._config.subframes is not None
        return OneDecision(self._weights, self._observer.log_below_joins, counts)

    def _needs(self, config: Config) -> dict[str, Any]:
        needs = {"observation": config.observation, "traffic.bursty": config.traffic.bursty}
        needs |= {"subframes": config.subframes, "an orbit": config.orbit.constellation is not None}
        if not self._is_shared:
            needs["cells"] = config.cells
        if self._config.observation == "full":
            sizes = np.broadcast_to(config.tues_per_cell, config.cells).tolist()
            needs |= {"tues_per_cell": sizes, "sues": config.sues}
        return needs

    def _cells_in(self, observation: NDArray[np.float32]) -> int:
        size, observer = observation.shape[-1] if observation.ndim else 0, self._observer
        cells, extra = self._config.cells, size - observer.size
        if self._is_shared:
            cells, extra = divmod(size - observer.global_size, observer.cell_size)
        if extra or cells < 0:
            needs = ", ".join(f"{k} = {show(v)}" for k, v in self._needs(self._config).items())
            raise ValueError(
                f"an observation of shape {observation.shape} does not fit this policy, which "
                f"needs an env with {needs}"
            )
        if not np.isfinite(observation).all():
            raise ValueError("the observation has a NaN or infinite entry")
        return cells

    def _act(self, rows: NDArray[np.float32], cells: int) -> NDArray[Any]:
        if self._is_shared:
            logits = networks.shared_logits(self._weights, rows)
        else:
            logits = networks.mlp_logits(self._weights, rows, self._network == "squashed_mlp")
        if self._config.subframes:
            return logits.reshape(len(rows), cells + 2, -1).argmax(-1)
        if not self._is_shared:
            return continuous_actions(smooth_shares(logits))
        return continuous_actions(
            cell_options(logits, self._observer.log_below_joins(rows, cells)).taken()
        )


def read_policy(path: Path) -> Policy:
    try:
        with safe_open(path, framework="numpy") as file:
            header = json.loads(file.metadata()["iscc_gym"])
            weights = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
        known_format(header["format"], FORMAT)
        config = Config.parse(Config.parse(header["config"]).to_dict())
        policy = Policy(header["network"], weights, config, header["training"])
        policy(np.zeros((2, policy._observer.size)))  # the layers must fit together
        if not all(np.isfinite(weight).all() for weight in weights.values()):
            raise ValueError("its weights are not finite")
    except (SafetensorError, KeyError, TypeError, OSError, ValueError) as error:
        raise ValueError(f"{path}: not a readable iscc-gym policy: {error}") from None
    return policy


def policy_bytes(policy: Policy) -> bytes:
    header = {
        "format": FORMAT,
        "network": policy._network,
        "config": policy.config.to_dict(),
        "training": policy.training,
    }
    weights = {key: np.ascontiguousarray(weight) for key, weight in policy._weights.items()}
    return save(weights, metadata={"iscc_gym": json.dumps(header)})
