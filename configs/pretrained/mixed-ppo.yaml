# iscc-gym train --config configs/pretrained/mixed-ppo.yaml
train:
  env: ISCC-Mixed-v0
  algo: ppo
  timesteps: 8e6
  learning_rate: 1.5e-3
  batch_size: 512
  checkpoints: 40
  validation_steps: 2048
