"""Fit polynomial models of one degree after another to the latent variables of an embedding."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy.integrate import cumulative_simpson

from ...core.arrays import Array
from ...kernels.polynomial import Polynomial, monomials_at, polynomial
from ...kernels.safeguard import OFF, Safeguard
from ..model.dynamics import Dynamics
from ..model.latent import LatentDynamics
from .embedding import Embedding
from .series import local_fluctuation, period_of
from .shooting import Pieces, Shot, Target

DEGREES = (1, 2, 3, 5, 7, 9, 11, 13)
# An equation has at most this many coefficients, and a readout this many terms. Each unknown needs
# this many values in the data.
_MOST_COEFFICIENTS, _MOST_TERMS, _VALUES_EACH = 350, 130, 4
# The step resolves a period, and the fastest rate of the linear terms, with these angles.
_PERIOD_ANGLE, _RATE_ANGLE = 0.13, 0.6
# Errors count relative to the local fluctuation, down to this fraction of the largest.
_QUIETEST = 0.05
# The safeguard begins to act at the first multiple of the data's radius, and rules at the second.
_TRUSTED, _CERTIFIED = 1.5, 2.25
# The trusted region of a linear model exceeds the radius of its data by at least this fraction.
_LEAST_MARGIN = 0.25
# The regression of a first guess integrates the equation over this fraction of a period.
_SPAN, _RIDGES = 1 / 12, (1e-12, 1e-7, 1e-4)
_MOST_SAMPLES = 6000
# A higher degree or a weaker ridge of the readout must lower its error by this factor, when it is
# cross-validated on so many blocks.
_READOUT_GAIN, _BLOCKS = 0.9, 12
_READOUT_RIDGES = (1e-6, 1e-9, 1e-14)
# The steps that are simulated and the most iterations: to compare forms, and to polish one.
_QUICK, _THOROUGH = (2500, 12), (16_000, 30)
# The pieces of each thorough fit are this many times as long as those of the last.
_LONGER = 4


def powers_of(size: int, inputs: int, degree: int) -> Array:
    """Return the powers of [m, u] in all monomials up to a degree, (terms, size + inputs).

    They are ordered by degree. A monomial that holds an input is at most quadratic.
    """
    return np.array(
        [
            np.bincount(np.array(chosen, int), minlength=size + inputs)
            for order in range(degree + 1)
            for chosen in combinations_with_replacement(range(size + inputs * (order < 3)), order)
        ]
    )


@dataclass(frozen=True)
class LatentFit:
    """Fit the equation, the encoder and the readout of a `LatentDynamics` to one embedding."""

    base: Dynamics
    embedding: Embedding
    has_feedthrough: bool = False

    def by_degree(self, highest: int) -> Iterator[tuple[int, Shot]]:
        """Yield a quick fit for each degree that the data allows. Each starts from the last."""
        size, count = len(self.embedding.sizes), len(self.base.input_rest)
        pieces = self._target.pieces(self._shortest_piece, _QUICK[0])
        direct = np.zeros((len(self._target.seen), count * self.has_feedthrough))
        starts, known = self._latent[pieces.rows[:, 0]], self._linear
        allowed = min(_MOST_COEFFICIENTS, self._target.observed.size / _VALUES_EACH)
        for degree in (each for each in DEGREES if each <= highest):
            if size * math.comb(size + degree, degree) > allowed:
                return
            powers = powers_of(size, count, degree)
            field = polynomial(powers, np.pad(known, ((0, 0), (0, len(powers) - known.shape[1]))))
            guesses = [Shot.of(pieces, field, direct, starts)]
            if not self.embedding.is_subspace:
                own = self._latent[pieces.rows[:, 0]]
                guesses += [Shot.of(pieces, each, direct, own) for each in self._regressed(field)]
            # A regression starts from noisy states, so the guesses are compared after one step.
            best = sorted(guesses[1:], key=_cost)[:1]
            shot = min((each.refined(1) for each in [guesses[0], *best]), key=_cost)
            shot = shot.refined(_QUICK[1])
            yield degree, shot
            known, direct, starts = shot.field.coefficients, shot.feedthrough, shot.states[0]

    def polished(self, shot: Shot, is_anchored: bool) -> Iterator[Shot]:
        """Yield thorough fits to ever longer pieces, until they span the series."""
        samples = self._shortest_piece
        while True:
            pieces = replace(self._target.pieces(samples, _THOROUGH[0]), is_anchored=is_anchored)
            start = Shot.of(pieces, shot.field, shot.feedthrough, self._starts(shot, pieces))
            yield (shot := start.refined(_THOROUGH[1]))
            if samples >= max(self._target.lengths) or len(pieces.rows) == 1:
                return
            samples *= _LONGER

    def continued(self, field: Polynomial, polishes: int, is_anchored: bool) -> Shot:
        """Repeat the last of so many thorough fits, from an equation that is already close."""
        pieces = self._target.pieces(
            self._shortest_piece * _LONGER ** max(polishes - 1, 0), _THOROUGH[0]
        )
        pieces = replace(pieces, is_anchored=is_anchored)
        direct = np.zeros(
            (len(self._target.seen), len(self.base.input_rest) * self.has_feedthrough)
        )
        return Shot.of(pieces, field, direct, self._latent[pieces.rows[:, 0]]).refined(_THOROUGH[1])

    def dynamics(self, shot: Shot) -> LatentDynamics:
        """Complete a fitted equation with an encoder and a readout."""
        base, embedding, size = self.base, self.embedding, len(self.embedding.sizes)
        # A subspace only estimates the state, which the simulations know better.
        maps = self._maps(*shot.samples()) if embedding.is_subspace else self._own_maps
        field, reached = shot.field, shot.samples()[1] if embedding.is_subspace else self._latent
        growth = np.linalg.eigvals(field.coefficients[:, 1 : 1 + size]).real
        degree = max(field.powers.sum(axis=1).max(), maps["readout_powers"].sum(axis=1).max())
        common = {each.name: getattr(base, each.name) for each in fields(Dynamics)}
        common |= {"step": self._target.step, "rates": np.sort(np.maximum(-growth, 0))}
        # The higher its degree, the sooner a polynomial goes wrong outside its data.
        largest = np.linalg.norm(self._present[:, : base.rank], axis=1).max()
        margin = max(base.trusted_radius - largest, _LEAST_MARGIN * largest) / degree
        return LatentDynamics(
            **common,
            **maps,
            powers=field.powers.astype(int),
            coefficients=field.coefficients,
            inputs=base.input_names,
            safeguard=OFF if degree == 1 and growth.max() < 0 else self._guard(reached),
            trusted_radius=float(largest + margin),
        )

    def _maps(self, rows: Array, latent: Array) -> dict[str, Any]:
        """Fit the encoder and the readout to the states `latent` at some rows of the samples."""
        powers, readout, feedthrough = self._readout(rows, latent)
        return {
            "encoder": self.embedding.encoder(self.base.spacing, rows, latent),
            "readout_powers": powers,
            "readout": readout,
            "feedthrough": feedthrough,
        }

    @cached_property
    def _own_maps(self) -> dict[str, Any]:
        rows = np.arange(0, len(self._latent), 1 + len(self._latent) // _MOST_SAMPLES)
        return self._maps(rows, self._latent[rows])

    @cached_property
    def _latent(self) -> Array:
        return np.vstack(self.embedding.latent)

    @cached_property
    def _present(self) -> Array:
        return np.vstack(self.embedding.present)

    @cached_property
    def _period(self) -> float:
        """Return the typical period of the latent variables, in samples."""
        return max(period_of([each * self.embedding.sizes for each in self.embedding.latent]), 4)

    @property
    def _shortest_piece(self) -> float:
        """Return the number of samples in the pieces of a first fit."""
        size = len(self.embedding.sizes)
        return max(2 * self._period, 16 * size) if self.base.input_names else max(self._period, 8)

    @cached_property
    def _variables(self) -> list[Array]:
        """Return [m, u] along each series."""
        parts = zip(self.embedding.latent, self.embedding.present)
        return [np.hstack([latent, now[:, self.base.rank :]]) for latent, now in parts]

    @cached_property
    def _linear(self) -> Array:
        """Return the coefficients of a linear equation, from the logarithm of a one-step map."""
        size, lag = len(self.embedding.sizes), int(self.embedding.delays[:2].max()) or 1
        lag = min(lag, min(map(len, self._variables)) - 1)
        now, then = (
            np.vstack([each[part] for each in self._variables])
            for part in (slice(-lag), slice(lag, None))
        )
        given = np.hstack([np.ones((len(now), 1)), now, (then - now)[:, size:]])
        step = np.linalg.lstsq(given, then[:, :size])[0].T[:, : 1 + now.shape[1]]
        factors, vectors = np.linalg.eig(step[:, 1 : 1 + size])
        # A negative factor has no logarithm, and a tiny one would make the equation stiff.
        angles = np.where(factors.imag == 0, 0, np.angle(factors))
        exponents = np.log(np.clip(np.abs(factors), 0.1, 1)) + 1j * angles - 1e-9
        inverse = np.linalg.pinv(vectors)
        linear = (vectors * exponents / np.expm1(exponents) @ inverse).real @ step
        linear[:, 1 : 1 + size] = (vectors * exponents @ inverse).real
        return linear / (lag * self.base.spacing)

    @cached_property
    def _target(self) -> Target:
        base, embedding, size = self.base, self.embedding, len(self.embedding.sizes)
        x, inputs = np.hsplit(self._present, [base.rank])
        seen, observed = np.diag(embedding.sizes), self._latent * embedding.sizes
        if embedding.is_subspace:
            given = np.hstack([self._latent, inputs, np.ones((len(x), 1))])
            directions, seen = np.linalg.qr(np.linalg.lstsq(given, x)[0][:size].T)
            observed = x @ directions
        weights = np.ones(len(x))
        if not inputs.size:
            parts = [local_fluctuation(m * embedding.sizes, self._period) for m in embedding.latent]
            sizes = np.concatenate(parts)
            weights = 1 / np.maximum(sizes / sizes.max(), _QUIETEST)
        fastest = np.abs(np.linalg.eigvals(self._linear[:, 1 : 1 + size])).max() * base.spacing
        samples = min(_PERIOD_ANGLE * self._period / (2 * np.pi), _RATE_ANGLE / fastest)
        stride, substeps = 1 if inputs.size else max(int(samples), 1), math.ceil(0.8 / samples)
        lengths = [len(each) for each in embedding.latent]
        step, guard = base.spacing * stride / substeps, self._guard(self._latent)
        if embedding.is_subspace:  # the fitted states may outgrow their first estimates
            guard = self._guard(10 * self._latent)
        return Target(
            lengths, observed, inputs, weights, seen, guard, step, guard.decay, stride, substeps
        )

    def _guard(self, latent: Array) -> Safeguard:
        radius = float(np.linalg.norm(latent, axis=1).max())
        decay = 2 * np.pi / (self._period * self.base.spacing)
        return Safeguard(_TRUSTED * radius, _CERTIFIED * radius, decay)

    def _regressed(self, shape: Polynomial) -> Iterator[Polynomial]:
        """Yield ridge regressions of the changes of m on the time integrals of the monomials."""
        stride, size = self._target.stride, len(self.embedding.sizes)
        span, step = max(round(_SPAN * self._period / stride), 1), stride * self.base.spacing
        weights = np.split(self._target.weights, np.cumsum(self._target.lengths))
        gram = np.zeros((len(shape.powers),) * 2)
        moments = np.zeros((len(gram), size))
        for variables, weight in zip(self._variables, weights):
            if len(points := variables[::stride]) > max(span, 2):
                sums = cumulative_simpson(monomials_at(shape, points), dx=step, axis=0, initial=0)
                given, change = (
                    (each[span:] - each[:-span]) * weight[::stride][span:, None]
                    for each in (sums, points[:, :size])
                )
                gram, moments = gram + given.T @ given, moments + given.T @ change
        for ridge in _RIDGES if gram.any() else ():
            yield shape._replace(coefficients=_ridge(gram, moments, len(gram), ridge).T.copy())

    def _starts(self, shot: Shot, pieces: Pieces) -> Array:
        """Return the first guess of the states at which other pieces start."""
        if not self.embedding.is_subspace:
            return self._latent[pieces.rows[:, 0]]
        rows, latent = shot.samples()
        given = np.hstack([np.ones((len(self._latent), 1)), self._latent, self._present])
        return given[pieces.rows[:, 0]] @ np.linalg.lstsq(given[rows], latent, rcond=1e-8)[0]

    def _readout(self, rows: Array, latent: Array) -> tuple[Array, Array, Array]:
        """Return the powers and the weights of the readout, and the feedthrough.

        The degree is chosen by cross-validation between alternate blocks of the samples.
        """
        x, inputs = np.hsplit(self._present[rows], [self.base.rank])
        size, weights = latent.shape[1], self._target.weights[rows, None]
        allowed = min(_MOST_TERMS, len(rows) / (2 * _VALUES_EACH))
        degrees = [n for n in DEGREES if n == 1 or math.comb(size + n, n) <= allowed]
        powers = powers_of(size, 0, degrees[-1])
        direct = inputs.shape[1] * self.has_feedthrough
        terms = monomials_at(polynomial(powers, np.empty((0, 0))), latent)
        given, x = np.hstack([inputs[:, :direct], terms]) * weights, x * weights
        odd = np.arange(len(rows)) * _BLOCKS // len(rows) % 2 == 1
        halves = [(given[h].T @ given[h], given[h].T @ x[h], ~h) for h in (odd, ~odd)]
        best, chosen = np.inf, (0, 0.0)
        for form in product((direct + math.comb(size + n, n) for n in degrees), _READOUT_RIDGES):
            error = sum(
                np.linalg.norm(given[other, : form[0]] @ _ridge(gram, moments, *form) - x[other])
                for gram, moments, other in halves
            )
            if error < _READOUT_GAIN * best - 1e-8 * np.linalg.norm(x):
                best, chosen = error, form
        solved = _ridge(given.T @ given, given.T @ x, *chosen).T
        feedthrough = np.pad(solved[:, :direct], ((0, 0), (0, inputs.shape[1] - direct)))
        return powers[: chosen[0] - direct], solved[:, direct:], feedthrough


def _ridge(gram: Array, moments: Array, count: int, ridge: float) -> Array:
    """Solve the normal equations for the first `count` terms, with a relative ridge penalty."""
    own = gram[:count, :count]
    return np.linalg.solve(own + ridge * own.max() * np.eye(count), moments[:count])


def _cost(shot: Shot) -> float:
    return shot.cost
