"""A Hopf oscillator with a signed parameter, whose runs an independent solver computes."""

import numpy as np
from scipy.integrate import solve_ivp

TIMES = 0.2 * np.arange(200)
VALUES = [-0.1, 0.0, 0.1, 0.2, 0.3]


def hopf(mu, start=(0.9, 0, 0.2), spin=1.0, push=lambda t: 0, times=TIMES):
    """The mean-field model. It has a limit cycle of radius sqrt(mu) if mu is positive."""

    def change(t, a):
        growth, rate = mu - a[2], spin + mu
        turned = [growth * a[0] - rate * a[1] + push(t), rate * a[0] + growth * a[1]]
        return [*turned, a[:2] @ a[:2] - a[2]]

    return solve_ivp(change, times[[0, -1]], start, t_eval=times, rtol=1e-9, atol=1e-11).y.T


def cycle(mu, phase=0.0, radius=None):
    """The exact solution of the cubic normal form, which is on its limit cycle by default."""
    excess = mu / radius**2 - 1 if radius else 0
    radii = np.sqrt(mu / (1 + excess * np.exp(-2 * mu * TIMES)))
    angle = (1 + mu) * TIMES + phase
    return radii[:, None] * np.c_[np.cos(angle), np.sin(angle)]


def error_of(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true - true.mean(axis=0))
