"""The groups of runs, by what they are for."""

TRAINING = ("transient", "training", "training_kicks")
VALIDATION = ("validation", "validation_kicks")
HELD_OUT = ("test", "test_kicks", "long")
# The growth from the base flow starts from less than a mirror image is off by.
MIRRORED = ("training", "training_kicks")
