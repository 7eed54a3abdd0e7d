import numpy as np
import pytest

from cdrom.rom import thin_products


@pytest.mark.parametrize("width", [1, 16, 33, 64, 65])
@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (33, 2051), (70, 4100)])
@pytest.mark.parametrize("order", "CF")
def test_both_products_are_numpys(shape, width, order):
    rng = np.random.default_rng(0)
    matrix = np.asarray(rng.standard_normal(shape), order=order)
    left, right = (rng.standard_normal((width, length)).T for length in shape)
    np.testing.assert_allclose(thin_products.times(matrix, right), matrix @ right, atol=1e-11)
    sums = thin_products.zeros_for_sums(shape[1], width)
    for _ in range(2):
        thin_products.add_transposed(matrix, left, sums)
    np.testing.assert_allclose(sums[:, :width], 2 * matrix.T @ left, atol=1e-11)
