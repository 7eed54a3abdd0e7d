"""Evaluate polynomials, and integrate a polynomial ODE together with its sensitivities."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .compilation import kernel, subkernel
from .safeguard import Safeguard, confine, restrain

# The weights of the stages of RK4, and how far each stage lies from the start of the step.
_WEIGHTS, _SHARES = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.0, 0.5, 0.5, 1.0, 0.0)


class Polynomial(NamedTuple):
    """A polynomial map, whose monomials are each an earlier one times one variable."""

    coefficients: Array
    """The weight of each monomial in each value, (values, terms)."""
    powers: Array
    """The power of each variable in each monomial, (terms, variables)."""
    lower: Array
    """The index of each monomial after division by each variable, (terms, variables)."""
    factor: Array
    """One variable that each monomial contains, (terms,)."""
    parents: Array
    """The index of each monomial after division by that variable, (terms,)."""


def polynomial(powers: Array, coefficients: Array) -> Polynomial:
    """Pack a polynomial. Every divisor of a monomial must come before it in `powers`."""
    rows = [tuple(row) for row in powers.tolist()]
    index = {row: n for n, row in enumerate(rows)}
    lower = [
        [index[*row[:j], power - 1, *row[j + 1 :]] if power else 0 for j, power in enumerate(row)]
        for row in rows
    ]
    factor = np.argmax(powers, axis=1)
    return Polynomial(
        np.array(coefficients, float, order="C"),
        np.array(powers, float, order="C"),
        np.array(lower, np.uint64),
        factor.astype(np.uint64),
        np.array(lower, np.uint64)[np.arange(len(rows)), factor],
    )


def monomials_at(shape: Polynomial, points: Array) -> Array:
    """Evaluate the monomials at points, (samples, variables). Return (samples, terms)."""
    terms = np.empty((len(points), len(shape.powers)))
    _monomials_at(shape, np.array(points, float, order="C"), terms)
    return terms


def gradient_at(shape: Polynomial, point: Array) -> Array:
    """Return the Jacobian of the polynomial at one point, (values, variables)."""
    return shape.coefficients @ (shape.powers * monomials_at(shape, point[None])[0][shape.lower])


def roll_out(
    field: Polynomial, guard: Safeguard, step: float, starts: Array, inputs: Array
) -> Array:
    """Solve dm/dt = field(m, inputs) by RK4. Return m, (steps + 1, runs, size).

    `inputs`, (runs, 2 * steps + 1, inputs), are given at every half step.
    """
    states = np.empty((inputs.shape[1] // 2 + 1, *starts.shape))
    states[0] = starts
    _roll_out(field, guard, step, np.array(inputs, float, order="C"), states, *_work(field))
    return states


def sensitivities(
    field: Polynomial, step: float, states: Array, inputs: Array, every: int, seen: Array
) -> Array:
    """Differentiate `seen @ m` along the result of `roll_out`, at one step in `every`.

    The result is (runs, times, len(seen), unknowns). The unknowns are the start of the run, and
    then the flattened coefficients. The safeguard is left out.
    """
    size = states.shape[2]
    unknowns = size + field.coefficients.size
    found = np.zeros((states.shape[1], len(states[::every]), len(seen), unknowns))
    arrays = (np.array(each, float, order="C") for each in (states, inputs, seen))
    _sensitivities(field, step, every, *arrays, found, np.empty((4, size, unknowns)), *_work(field))
    return found


def _work(field: Polynomial) -> tuple[Array, Array, Array]:
    """Return work arrays for the variables, the monomials and the slope."""
    terms, variables = field.powers.shape
    return np.empty(variables), np.empty(terms), np.empty(len(field.coefficients))


@subkernel
def _monomials(shape: Polynomial, point: Array, terms: Array) -> None:
    terms[0] = 1.0
    for i in range(1, len(terms)):
        terms[i] = terms[shape.parents[i]] * point[shape.factor[i]]


@subkernel
def _evaluate(shape: Polynomial, point: Array, terms: Array, values: Array) -> None:
    _monomials(shape, point, terms)
    for i in range(len(values)):
        total = 0.0
        for j in range(len(terms)):
            total += shape.coefficients[i, j] * terms[j]
        values[i] = total


@kernel
def _monomials_at(shape: Polynomial, points: Array, terms: Array) -> None:
    for n in range(len(points)):
        _monomials(shape, points[n], terms[n])


@kernel
def _roll_out(
    field: Polynomial,
    guard: Safeguard,
    step: float,
    inputs: Array,
    states: Array,
    point: Array,
    terms: Array,
    slope: Array,
) -> None:
    size = len(slope)
    for run in range(states.shape[1]):
        for n in range(len(states) - 1):
            before, after = states[n, run], states[n + 1, run]
            for i in range(size):
                point[i] = after[i] = before[i]
            for stage in range(4):
                for k in range(inputs.shape[2]):
                    point[size + k] = inputs[run, 2 * n + (stage + 1) // 2, k]
                _evaluate(field, point, terms, slope)
                restrain(guard, point[:size], slope)
                for i in range(size):
                    after[i] += _WEIGHTS[stage] * step * slope[i]
                    point[i] = before[i] + _SHARES[stage + 1] * step * slope[i]
            confine(guard, before, after, step)


@subkernel
def _tangent_slope(field: Polynomial, terms: Array, tangent: Array, change: Array) -> None:
    """Evaluate the variational equation: change = (df/dm) tangent + df/d(coefficients)."""
    size, count = field.coefficients.shape
    for i in range(size):
        for q in range(change.shape[1]):
            change[i, q] = 0.0
        for t in range(count):
            change[i, size + i * count + t] = terms[t]
        for j in range(size):
            entry = 0.0
            for t in range(count):
                entry += field.coefficients[i, t] * field.powers[t, j] * terms[field.lower[t, j]]
            for q in range(change.shape[1]):
                change[i, q] += entry * tangent[j, q]


@kernel
def _sensitivities(
    field: Polynomial,
    step: float,
    every: int,
    states: Array,
    inputs: Array,
    seen: Array,
    found: Array,
    work: Array,
    point: Array,
    terms: Array,
    slope: Array,
) -> None:
    before, after, tangent, change = work[0], work[1], work[2], work[3]
    size, unknowns = after.shape
    for run in range(states.shape[1]):
        for i in range(size):
            for q in range(unknowns):
                after[i, q] = 1.0 if q == i else 0.0
        for n in range(len(states)):
            if n % every == 0:
                rows = found[run, n // every]
                for k in range(len(seen)):
                    for i in range(size):
                        weight = seen[k, i]
                        for q in range(unknowns if weight else 0):
                            rows[k, q] += weight * after[i, q]
            for i in range(size):
                point[i] = states[n, run, i]
                for q in range(unknowns):
                    before[i, q] = tangent[i, q] = after[i, q]
            for stage in range(4 if n + 1 < len(states) else 0):
                for k in range(inputs.shape[2]):
                    point[size + k] = inputs[run, 2 * n + (stage + 1) // 2, k]
                _evaluate(field, point, terms, slope)
                _tangent_slope(field, terms, tangent, change)
                weight, share = _WEIGHTS[stage] * step, _SHARES[stage + 1] * step
                for i in range(size):
                    point[i] = states[n, run, i] + share * slope[i]
                    for q in range(unknowns):
                        after[i, q] += weight * change[i, q]
                    for q in range(unknowns):
                        tangent[i, q] = before[i, q] + share * change[i, q]
