"""PPO in which each entry of the action gets the advantage of the users that it affects.

With one reward for dozens of users, an entry's effect drowns in the others' exploration. As under
`RewardBaseline`, the policy also runs the same episodes without noise. The utility is linearised
around that run, which makes it a sum over users, each with a critic. The run's own advantages are
the baseline. It needs the formula of the reward, but no model of what an action does.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from iscc_agents.learning.learners import hyperparameters as hyper
from iscc_agents.learning.learners.recipe import Recipe, has_papers_reward
from iscc_agents.learning.learners.shared_network import (
    LEAST_LOG_STD,
    PerUserActor,
    PerUserCritic,
    descend,
    make_optimizer,
)
from iscc_agents.learning.policies.per_user import UserLayout
from iscc_agents.learning.policies.policy import Policy
from iscc_gym import Users
from iscc_gym.envs.unwrapping import last_step
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import FloatArray


class _Agent(nn.Module):
    def __init__(self, layout: UserLayout, width: int, log_std: float) -> None:
        super().__init__()
        self.actor, self.critic = PerUserActor(layout, width), PerUserCritic(layout, width)
        self.log_std = nn.Parameter(torch.full((3 + len(layout.user_logits),), float(log_std)))

    def distribution(self, observations: Tensor) -> torch.distributions.Normal:
        spread = self.log_std.clamp(min=LEAST_LOG_STD).exp()[self.actor.kinds()]
        return torch.distributions.Normal(self.actor(observations), spread, validate_args=False)


class UserCreditPpo:
    def __init__(self, recipe: Recipe, seed: int) -> None:
        settings, scenario = recipe.training, recipe.scenario
        is_plain = has_papers_reward(scenario)
        if not (isinstance(settings, hyper.Ppo) and settings.policy == "per_user" and is_plain):
            raise ValueError(
                "baseline: users needs ppo with the per_user network, continuous actions and the "
                "paper's reward, on an id without wrappers"
            )
        stored_steps = settings.num_envs * settings.n_steps
        check_batch_memory("stored steps", stored_steps, 48 * scenario.observer.size)
        check_batch_memory(
            "steps in a minibatch",
            min(settings.batch_size, stored_steps),
            48 * settings.width * recipe.config.num_users,
        )
        self._recipe, self._settings, self.steps = recipe, settings, 0
        self._envs: list[Any] = [scenario.make_vec(settings.num_envs, "Disabled") for _ in range(2)]
        self._layout = UserLayout(scenario.observer.user_layout())
        torch.manual_seed(seed)
        self._agent = _Agent(self._layout, settings.width, settings.log_std_init)
        self._optimizer = make_optimizer(self._agent, settings.learning_rate)

    def learn(self, until_steps: int, seed: int) -> dict[str, float]:
        settings, scalars = self._settings, {}
        torch.manual_seed(seed)
        self._observations = self._reset(seed)
        while self.steps < until_steps:
            for group in self._optimizer.param_groups:
                group["lr"] = settings.learning_rate * (1 - self.steps / settings.timesteps)
            with torch.no_grad():
                batch = self._collect()
            for _ in range(settings.n_epochs):
                for rows in torch.randperm(len(batch[0])).split(settings.batch_size):
                    scalars = self._update(*(values[rows] for values in batch))
            self.steps += len(batch[0])
        return scalars

    def _collect(self) -> list[Tensor]:
        """Observations, logits, their log probabilities and advantages, and the users' returns.

        Until the end, each tensor has the exploring envs' rows and then the baseline's.
        """
        settings, agent, count, steps = self._settings, self._agent, self._settings.num_envs, []
        values = agent.critic(self._observations)
        for _ in range(settings.n_steps):
            distribution = agent.distribution(self._observations)
            logits = torch.cat([distribution.sample()[:count], distribution.mean[count:]])
            seen, rewards, terminated, is_over = self._step(logits)
            later = agent.critic(seen)
            errors = (
                rewards * (1 - settings.gamma) + settings.gamma * later * (not terminated) - values
            )
            log_probs = distribution.log_prob(logits)
            steps.append((self._observations, logits, log_probs, values, errors, is_over))
            self._observations = self._reset() if is_over else seen
            values = agent.critic(self._observations) if is_over else later
        *columns, ends = zip(*steps, strict=True)
        observations, logits, log_probs, values, advantages = map(torch.stack, columns)
        for t in reversed(range(settings.n_steps - 1)):  # generalised advantage estimation
            advantages[t] += (
                settings.gamma * settings.gae_lambda * advantages[t + 1] * (not ends[t])
            )
        gains = self._by_entry(advantages[:, :count] - advantages[:, count:])
        batch = observations, logits, log_probs, gains, advantages + values
        return [each[:, :count].flatten(0, 1) for each in batch]

    def _reset(self, seed: int | None = None) -> Tensor:
        return torch.cat([torch.from_numpy(envs.reset(seed=seed)[0]) for envs in self._envs])

    def _step(self, logits: Tensor) -> tuple[Tensor, Tensor, bool, bool]:
        """The next observations, the users' rewards, `terminated`, and whether it is over."""
        actions = self._recipe.scenario.episode.layout.from_logits(logits.numpy())
        seen, users = [], []
        for envs, part in zip(self._envs, np.split(actions, 2), strict=True):
            observations, _, terminated, truncated, _ = envs.step(part)
            step = last_step(envs)
            assert step is not None
            seen.append(torch.from_numpy(observations))
            users.append(step.users)
        rewards = np.concatenate([linear_rewards(each, users[1]) for each in users])
        is_over = terminated[0] or truncated[0]
        return torch.cat(seen), torch.from_numpy(rewards).float(), terminated[0], is_over

    def _by_entry(self, advantages: Tensor) -> Tensor:
        """From [..., users] to [..., action size], standardised for each part of the action."""
        layout, group = self._layout, torch.from_numpy(self._layout.group_of_user)
        by_group = advantages.new_zeros(*advantages.shape[:-1], layout.num_cells + 1)
        of_group = by_group.index_add(-1, group, advantages)[..., group]
        # A share changes who uses the backhaul, and a speed who shares the user's link.
        parts = [advantages.sum(-1, keepdim=True).repeat_interleave(layout.num_cells + 2, -1)]
        for name in layout.user_logits:
            is_private = (group == layout.num_cells) & (name == "power_dbm")  # an SUE disturbs none
            credited = torch.where(is_private, advantages, of_group)
            parts.append(credited[..., : layout.users_of(name)])
        return torch.cat(
            [(x - x.mean()) / (x.std(correction=0) + 1e-12) for x in parts if x.numel()], -1
        )

    def _update(
        self,
        observations: Tensor,
        logits: Tensor,
        before: Tensor,
        advantages: Tensor,
        returns: Tensor,
    ) -> dict[str, float]:
        settings, agent = self._settings, self._agent
        distribution = agent.distribution(observations)
        ratio = (distribution.log_prob(logits) - before).exp()  # of each entry by itself
        clipped = ratio.clamp(1 - settings.clip_range, 1 + settings.clip_range)
        policy_loss = -torch.minimum(ratio * advantages, clipped * advantages).mean()
        value_loss = (agent.critic(observations) - returns).square().mean()
        loss = (
            policy_loss
            + settings.vf_coef * value_loss
            - settings.ent_coef * distribution.entropy().mean()
        )
        descend(loss, agent, self._optimizer, settings.max_grad_norm)
        return {
            "train/value_loss": value_loss.item(),
            "train/std": distribution.stddev.mean().item(),
        }

    def policy(self) -> Policy:
        weights = {key: weight.numpy() for key, weight in self._agent.actor.state_dict().items()}
        return Policy("per_user", weights, self._recipe.config, self._settings.to_dict())

    def state(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "agent": self._agent.state_dict(),
            "optimizer": self._optimizer.state_dict(),
        }

    def load_state(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self._agent.load_state_dict(state["agent"])
        self._optimizer.load_state_dict(state["optimizer"])


def linear_rewards(users: Users, around: Users) -> FloatArray:
    """[B, users]: terms whose mean changes as the reward does, to first order near `around`."""
    count, eta = users.delay_s.shape[-1], users.eta
    mi_bits, delay_s = (x.sum(-1, keepdims=True) for x in (around.radar_mi_bits, around.delay_s))
    reward = eq.utility_per_user(mi_bits, delay_s, eta, count)
    of_sensing = eta * users.radar_mi_bits / np.where(mi_bits > 0, mi_bits, np.inf)
    of_delay = (1 - eta) * users.delay_s / np.where(delay_s > 0, delay_s, np.inf)
    return count * reward * (of_sensing - of_delay)
