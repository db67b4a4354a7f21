# iscc-gym train --config configs/pretrained/orbit-ppo.yaml
train:
  env: ISCC-Orbit-v0
  algo: ppo
  timesteps: 5e6
  learning_rate: 2e-3
  gamma: 0.97
  num_envs: 64
  batch_size: 512
  validation_steps: 6144
