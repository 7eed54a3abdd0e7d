"""The weights of the backward differentiation formulas (BDF) of first and third order."""

import numpy as np

# For each order, this holds the weight of the new state in the time derivative. Then come the
# weights of the old states, newest first, in the derivative and in the extrapolation.
BDF = {
    1: (1.0, np.array([[1.0, 0, 0], [1, 0, 0]])),
    3: (11 / 6, np.array([[3, -3 / 2, 1 / 3], [3, -3, 1]])),
}
