"""Wrappers that help an agent learn, in any library. Each takes a single env or a vector env."""

from iscc_gym.wrappers.logit_action import LogitAction
from iscc_gym.wrappers.reward_baseline import RewardBaseline

__all__ = ["LogitAction", "RewardBaseline"]
