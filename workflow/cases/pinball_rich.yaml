# The pinball with 32 coordinates.
extends: pinball
reuse: pinball
rom: {run_modes: 22}
