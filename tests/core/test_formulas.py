import numpy as np
import pytest

from cdrom.core.errors import CdromError
from cdrom.core.formulas import evaluate
from cdrom.core.settings import validate
from cdrom.solvers.boundaries import Boundary

X, Y = np.random.default_rng(0).uniform(0.1, 1, (2, 20))


def inflow(formula):
    return validate(Boundary, {"type": "inflow", "velocity": [formula, "0"]}, "inlet")


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("1 - y**2", 1 - Y**2),
        (" 1 - y^2 * 3\n", 1 - Y**2 * 3),
        ("-x^2 + 1/2", 0.5 - X**2),
        ("max(x, y) * sin(pi * y) / sqrt(e)", np.maximum(X, Y) * np.sin(np.pi * Y) / np.e**0.5),
        ("(0.3 < y <= 0.6) - (x > y)", 1.0 * ((Y > 0.3) & (Y <= 0.6)) - (X > Y)),
        ("1e-3", 0.001 + 0 * X),
    ],
)
def test_values(formula, exact):
    assert evaluate(inflow(formula).velocity, np.c_[X, Y], "") == pytest.approx(np.c_[exact, 0 * X])


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("4y(1-y)", "cannot be read"),
        ("", "cannot be read"),
        ("1 - z**2", "unknown name 'z'"),
        ("sine(y)", "did you mean 'sin'"),
        ("np.sin(y)", "unknown function 'np.sin'"),
        ("sin(x, y)", "1 argument"),
        ("sin(t)", "a signal varies in time"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "not arithmetic"),
        ("1,5", "not arithmetic"),
        ("2j", "not arithmetic"),
        ("1+" * 5000 + "1", "cannot be read"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_gets_one_line_that_names_it(formula, cause):
    with pytest.raises(CdromError, match=f"^inlet.velocity(.0)?: the formula .*{cause}") as error:
        inflow(formula)
    assert repr(formula) in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize("formula", ["log(-x)", "9**9**9**9"])
def test_a_formula_without_a_value(formula):
    with pytest.raises(CdromError, match=r"here: the formula .* has no finite value at"):
        evaluate(inflow(formula).velocity, np.c_[X, Y], "here")
