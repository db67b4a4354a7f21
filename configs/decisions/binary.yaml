# The problem of examples/binary_offloading.py.
train:
  env: ISCC-Paper-v0
  timesteps: 1e6
  width: 32
  checkpoints: 10
cells: 1
tues_per_cell: 10
sues: 0
terrestrial: {bandwidth_hz: 2.0e+6, extra_loss_db: 55}
reward: ../../examples/binary_offloading.py:cost
decisions:
  local_share: {levels: 2}
