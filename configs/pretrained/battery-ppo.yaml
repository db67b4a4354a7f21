# iscc-gym train --config configs/pretrained/battery-ppo.yaml
train:
  env: ISCC-Battery-v0
  algo: ppo
