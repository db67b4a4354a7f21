# Every user's CPU speed and power on the paper's network, for the reward of examples/cpu_speed.py.
train:
  env: ISCC-Paper-v0
  width: 32
  timesteps: 1.2e6
  log_std_init: -1.0
  checkpoints: 10
reward: ../../examples/cpu_speed.py:profit
decisions:
  cpu_hz: {min: 5.0e+7, max: 1.0e+9}
  power_dbm: {min: 0, max: 30}
