# iscc-gym train --config configs/pretrained/subframes-ppo.yaml
train:
  env: ISCC-Subframes-v0
  algo: ppo
  timesteps: 2e6
  batch_size: 512
  validation_steps: 1024
