import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import order

from cdrom.solvers.kuramoto_sivashinsky import Grid, KuramotoSivashinsky


def test_second_order_towards_an_independent_solution():
    grid, nu = Grid(22, 33), 0.8
    start, k = grid.start(0.5, 4), np.arange(-31, 32) * 2 * np.pi / 22

    def change(_, c):  # a direct convolution has no aliases
        return (k**2 - nu * k**4) * c - 0.5j * k * np.convolve(c, c, "same")

    waves = np.exp(1j * np.outer(grid.points, k))
    end = solve_ivp(change, (0, 1), start @ waves.conj() / grid.size, rtol=1e-10, atol=1e-12).y[
        :, -1
    ]
    steps, errors = [0.02, 0.01, 0.005], []
    for step in steps:
        fields = KuramotoSivashinsky(grid, np.array([nu]), start, 1, step).sample(range(2))[
            "values"
        ]
        errors.append(np.abs(fields[1, 0] - (waves @ end).real).max())
    assert order(steps, errors) == pytest.approx(2, abs=0.1) and errors[-1] < 1e-5
