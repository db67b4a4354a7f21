# Algorithms x scenarios x seeds, each algorithm with its default settings and budget:
# iscc-gym sweep configs/sweep-full.yaml --out results/full
variants:
  ppo-shared: {algo: ppo, policy: shared}
  ppo-mlp: {algo: ppo, policy: mlp}
  a2c: {algo: a2c}
  sac: {algo: sac}
  td3: {algo: td3}
  ddpg: {algo: ddpg}
  gradient: {algo: gradient}
grid:
  env: [ISCC-Mixed-v0, ISCC-Backlog-v0]
  seed: [0, 1, 2]
compare:
  baselines: [pso-literal, random]
