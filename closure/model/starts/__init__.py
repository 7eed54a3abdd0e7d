"""The kinds of past that a forecast starts from. Each gives a state, a bar and warnings."""
