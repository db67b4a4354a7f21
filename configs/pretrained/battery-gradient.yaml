# iscc-gym train --config configs/pretrained/battery-gradient.yaml
train:
  env: ISCC-Battery-v0
  algo: gradient
