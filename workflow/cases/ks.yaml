# The Kuramoto-Sivashinsky equation for nu from 0.3 to 1.5.
ks: {}
snapshots: {duration: 50, spacing: 0.05, precision: float32, whole_periods: false}
rom: {modes: 25, shift_mode: false}
