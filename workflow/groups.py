"""The groups of runs, by what they are for."""

TRAINING = ("transient", "training", "training_kicks")
VALIDATION = ("validation", "validation_kicks")
HELD_OUT = ("test", "test_kicks", "long")
