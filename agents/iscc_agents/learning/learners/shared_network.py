"""The network that all cells share, as PyTorch modules and as an SB3 policy."""

from typing import Any

from iscc_agents.extras import require_extra

require_extra("train")

# ruff: noqa: E402
import torch
from gymnasium.spaces import MultiDiscrete
from pytorch_optimizer import SOAP
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from iscc_agents.learning.policies import networks

# Left alone, the spread shrinks until every update lands far outside PPO's clip range.
_LEAST_LOG_STD = torch.tensor([-2.3, -2.3, -2.3, -1.2])  # cells, tau_b, tau_s, reach

TORCH = networks.Backend(
    linear=nn.functional.linear,
    relu=torch.relu_,
    join=lambda parts: torch.cat(parts, dim=-1),
    array=torch.tensor,
)


class SharedActor(nn.Module):
    def __init__(self, layer_sizes: dict[str, tuple[int, int]]) -> None:
        super().__init__()
        for name, sizes in layer_sizes.items():
            layer = nn.Linear(*sizes)
            is_output = name in ("cell_out", "satellite_out")
            nn.init.orthogonal_(layer.weight, gain=0.01 if is_output else 1.0)
            nn.init.zeros_(layer.bias)
            self.add_module(name, layer)

    def forward(self, observation: Tensor) -> Tensor:
        return networks.shared_logits(dict(self.named_parameters()), observation, TORCH)


class _ActorAndCritic(nn.Module):
    """In the role of SB3's `MlpExtractor`."""

    def __init__(self, cell_size: int, global_size: int, width: int, choices: int | None) -> None:
        super().__init__()
        self._sizes = cell_size, global_size
        self.actor = SharedActor(networks.shared_layer_sizes(*self._sizes, width, choices))
        self.cell_critic = nn.Sequential(nn.Linear(cell_size, 32), nn.ReLU())
        self.critic = nn.Sequential(nn.Linear(32 + global_size, width), nn.ReLU())

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observation), self.forward_critic(observation)

    def forward_actor(self, observation: Tensor) -> Tensor:
        return self.actor(observation)

    def forward_critic(self, observation: Tensor) -> Tensor:
        cells, overall = networks.split_blocks(observation, *self._sizes)
        return self.critic(TORCH.join([networks.mean_over_cells(self.cell_critic(cells)), overall]))


class SharedPolicy(ActorCriticPolicy):
    """A policy class for Stable-Baselines3's PPO and A2C, in which all cells share one network.

    Use it as `PPO(SharedPolicy, env, policy_kwargs={"width": 64})`. It is a Gaussian with one
    spread for all cells, or with whole subframes a choice of each count. It needs the `train`
    extra.

    Args:
        observation_space: the unwrapped env's `summary` observation space. The algorithm passes it.
        action_space: the env's action space, usually `LogitAction`'s. The algorithm passes it.
        *args: the other arguments of `ActorCriticPolicy`.
        width: the units in a hidden layer.
        **kwargs: keywords of `ActorCriticPolicy`, such as `log_std_init`.

    Raises:
        ValueError: if a wrapper changed the observation, or for `use_sde`, `net_arch`,
            `activation_fn`, `optimizer_class` or `optimizer_kwargs`.
    """

    __module__ = "iscc_agents"  # a saved model names its class, and this name is the public one

    def __init__(
        self, observation_space: Any, action_space: Any, *args: Any, width: int = 64, **kwargs: Any
    ) -> None:
        if not hasattr(observation_space, "iscc_block_sizes"):
            raise ValueError(
                "SharedPolicy reads an ISCC env's own 'summary' observation; take off any wrapper "
                "that changes it"
            )
        if unused := {"net_arch", "activation_fn", "optimizer_class", "optimizer_kwargs"} & set(
            kwargs
        ):
            raise ValueError(f"SharedPolicy takes 'width' and 'log_std_init', not {min(unused)!r}")
        if kwargs.get("use_sde"):
            raise ValueError("SharedPolicy does not work with use_sde")
        self._width = width
        super().__init__(observation_space, action_space, *args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        seen: Any = self.observation_space
        cell_size, global_size = seen.iscc_block_sizes
        self._cells = (seen.shape[0] - global_size) // cell_size
        taken = self.action_space
        choices = int(taken.nvec[0]) if isinstance(taken, MultiDiscrete) else None
        self.mlp_extractor: Any = _ActorAndCritic(cell_size, global_size, self._width, choices)
        self.value_net = nn.Linear(self._width, 1)
        nn.init.zeros_(self.value_net.weight)
        nn.init.zeros_(self.value_net.bias)
        if choices is None:
            self.log_std = nn.Parameter(torch.tensor([self.log_std_init] * 3 + [0.0]))
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        if isinstance(self.action_space, MultiDiscrete):
            return self.action_dist.proba_distribution(latent_pi)
        share, satellite, reach = self.log_std.clamp(min=_LEAST_LOG_STD).split([1, 2, 1])
        log_std = torch.cat([share.expand(self._cells), satellite, reach.expand(self._cells)])
        (size,) = self.action_space.shape or ()  # the env may take no reach
        return self.action_dist.proba_distribution(latent_pi[:, :size], log_std[:size])

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = "observation_space", "action_space", "lr_schedule", "log_std_init"
        given = super()._get_constructor_parameters()
        return {key: given[key] for key in kept} | {"width": self._width}


def make_optimizer(module: nn.Module, learning_rate: float) -> torch.optim.Optimizer:
    """SOAP, which is Adam in a rotated basis, ends with about half of Adam's regret here."""
    return SOAP(
        module.parameters(),
        lr=learning_rate,
        betas=(0.95, 0.99),
        weight_decay=0.0,
        precondition_frequency=40,
        eps=1e-12,
    )
