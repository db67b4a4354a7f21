# A training config: any keys of an env config, and a `train` section.
cells: 10
train:
  env: ISCC-Mixed-v0
  algo: ppo # or a2c, sac, td3, ddpg, gradient
  timesteps: 400000
  seed: 0
