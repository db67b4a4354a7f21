# iscc-gym train --config configs/own-rewards/deadline.yaml --seed 0
reward: ../../examples/rewards.py:deadline
train:
  env: ISCC-Mixed-v0
  algo: ppo
  timesteps: 1e6
