# A study: every variant is trained at every point of the grid, and all are compared.
base:
  train: {env: ISCC-Mixed-v0, timesteps: 100000}
variants:
  ppo-shared: {algo: ppo, policy: shared}
  ppo-mlp: {algo: ppo, policy: mlp}
grid:
  seed: [0, 1, 2]
compare:
  baselines: [de, random]
