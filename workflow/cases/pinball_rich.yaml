# The pinball with 32 coordinates.
extends: pinball
reuse: pinball
rom: {run_modes: 22}
tuned:
  closure: {memory: 79, time_scales: [0.3, 8]}
  training:
    step: 0.36
    prefit_iterations: 1000
    horizons: [2, 4, 8, 12]
    error_floor: 0.0003
