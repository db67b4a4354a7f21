# iscc-gym train --config configs/pretrained/general.yaml
satellite:
  excess_gain_db: {uniform: [0, 30]}
train:
  env: ISCC-Mixed-v0
  algo: gradient
  timesteps: 6e6
  learning_rate: 2e-3
  validation_steps: 2048
  cells_range: [2, 100]
  tues_per_cell_range: [1, 10]
  sues_range: [1, 300]
  mix:
    # Mixed as it is, twice; Mixed with any gain on the satellite's links; and cells as alike as Paper's.
    - {satellite: {excess_gain_db: 0}}
    - {satellite: {excess_gain_db: 0}}
    - {}
    - satellite: {excess_gain_db: {uniform: [0, 35]}}
      terrestrial: {extra_loss_db: 0}
      radar: {range_factor: 1}
      traffic: {size_factor: 1}
