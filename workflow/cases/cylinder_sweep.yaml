# One model of the cylinder wake for Re from 60 to 140, tested between the training values.
extends: cylinder
flow:
  reynolds: [60, 75, 95, 115, 140]
  test_reynolds: [68, 105, 128]
rom: {modes: 8}
runs: {transient: 120, epsilon: 0.1, training: 16, validation: 4, test: 4, long: 300}
training: {horizons: [4, 8, 16, 32, 52], iterations: 500}
tuned:
  kicks: {training: 8, validation: 4, test: 4}
