"""Fields in time, from the files of other solvers and of experiments."""
