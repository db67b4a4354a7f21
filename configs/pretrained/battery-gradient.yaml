# iscc-gym train --config configs/pretrained/battery-gradient.yaml
train:
  env: ISCC-Battery-v0
  algo: gradient
  timesteps: 4e5
  width: 64
  smoothing_end: 0.02
  validation_steps: 1024
