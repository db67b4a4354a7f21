# An env config. It is laid over the preset of --env, so keep only the keys that you change.
# A value may be one number, a list with one for each item, or a range drawn in each episode.
cells: 10
tues_per_cell: 5
sues: 30
eta: {uniform: [0.1, 0.9]} # weight on sensing; 0 counts delay alone
tue:
  power_dbm: 30
  cpu_hz: 5.0e+8
  task_bits: {uniform: [1.0e+5, 9.0e+5]}
base_station:
  edge_hz: 5.0e+9
terrestrial:
  bandwidth_hz: 2.0e+7
satellite:
  bandwidth_hz: 4.0e+7
