"""The Gymnasium and PettingZoo envs: thin adapters around one batched simulation."""
