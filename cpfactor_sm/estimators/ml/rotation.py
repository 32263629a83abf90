"""How firmly the data fix the rotation of uncorrelated factors.

Rotating two uncorrelated factors keeps them uncorrelated, and costs fit only as far as their
patterns leave rank one. If they share a loading column it costs nothing. Their estimated columns
still differ by sampling error, so a cost counts as real only beyond what that error would feign.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import khatri_rao, mT, outer
from ...numerics.sample import Sample
from ...numerics.types import FloatArray
from .em import State

# The sample is cut into this many runs of periods, which are long enough to be nearly independent.
RUNS = 10
# An error with k degrees of freedom stays below sqrt(k) plus this many standard errors, with a
# probability above 99% for any k. benchmarks/methods/identification.py measures the error rates.
_MARGIN = 2.0
# Stands for a cost of zero, so that its inverse exists.
_NO_COST = 1e-12


class EffectivePeriods(NamedTuple):
    """How many independent periods the sample is worth, for two kinds of sampling error."""

    noise: float
    correlations: float


def run_members(n: int) -> FloatArray:
    """Which of n periods belong to each of `RUNS` runs, as ones and zeros, shape (runs, n)."""
    runs = min(RUNS, n)
    return (np.arange(n) * runs // n == np.arange(runs)[:, None]).astype(float)


def effective_periods(sample: Sample, state: State) -> EffectivePeriods:
    """Measure the errors in factor times noise, and in factor times factor, by batch means.

    Sums over long runs take in persistence, seasons and changing volatility alike.
    """
    n, d, spread = sample.n, len(state.root), np.sqrt(outer(state.variances))
    factors = np.linalg.qr(sample.scores(khatri_rao(*state.sides) / spread).T)[0].T
    by_run = run_members(n)[:, None] * factors
    sums, products = sample.sums(by_run) / spread, by_run @ factors.T
    patterns = sums.sum(0)
    residual = max((sample.variances() / spread**2).sum() - (patterns**2).sum() / n, 1e-100)
    freedom = 1 - 1 / len(by_run)  # the runs' sums add up to zero
    noise = ((sums - products @ patterns) ** 2).sum() / (d * residual * freedom)
    correlations = n * (np.triu(products, 1) ** 2).sum() / (d * (d - 1) / 2 * freedom)
    seen = 1.0 if sample.gaps is None else 1 - sample.gaps.mean()
    return EffectivePeriods(n * seen / max(noise, 1.0), n / max(correlations, 1.0))


def off_tangent_grams(sides: Sequence[FloatArray]) -> FloatArray:
    """For each factor, the Gram matrix of all patterns' parts outside its tangent space, (d, d, d).

    The tangent space holds the tensors that differ from the pattern along one axis only.
    """
    cosines = np.array([side.T @ side for side in sides])
    along = cosines[..., :, None] * cosines[..., None, :]  # both patterns along the factor's column
    inside = along.prod(0)
    for axis, gram in enumerate(cosines):
        inside = inside + (gram - along[axis]) * np.delete(along, axis, 0).prod(0)
    return cosines.prod(0) - inside


def rotation_evidence(state: State, periods: EffectivePeriods) -> FloatArray:
    """For each factor, the root of its cheapest rotation's cost over the feigned cost, shape (d,).

    A value above one is evidence that the factor is unique. The cost is a quadratic form in the
    angles of all pairs. The angles among the other factors are left free, by a Schur complement.
    """
    sizes, d = np.abs(state.root.diagonal()), len(state.root)
    first, second = np.triu_indices(d, 1)
    pairs = np.arange(len(first))
    # How much of each unit pattern a unit angle of each pair adds to each factor's pattern.
    added = np.zeros((d, len(pairs), d))
    added[first, pairs, second], added[second, pairs, first] = sizes[second], -sizes[first]
    cost = (added @ off_tangent_grams(state.sides) @ mT(added)).sum(0)
    feigned = np.sqrt(_feigned_costs(state, periods)[first, second])
    values, vectors = np.linalg.eigh(cost / np.outer(feigned, feigned))
    inverse = vectors / np.maximum(values, _NO_COST) @ vectors.T
    own = [(first == k) | (second == k) for k in range(d)]
    return np.array([np.linalg.eigvalsh(inverse[np.ix_(x, x)])[-1] for x in own]) ** -0.5


def _feigned_costs(state: State, periods: EffectivePeriods) -> FloatArray:
    """The most that sampling error would make the rotation of each pair cost, shape (d, d).

    Noise turns a column of a factor with variance v by a squared angle of 1 / (n v) in each of its
    free directions. Chance correlation r with a third factor, of variance w, turns it too: removing
    that correlation mixes in the third pattern, with the weight r sqrt(v w) / (v + w).
    """
    variances = state.root.diagonal() ** 2
    totals = variances[:, None] + variances
    squared_cosines = np.array([(side.T @ side) ** 2 for side in state.sides])
    feigned = np.zeros(totals.shape)
    for axis, side in enumerate(state.sides):
        elsewhere = np.delete(squared_cosines, axis, 0).prod(0)
        by_noise = (np.sqrt(len(side) - 1) + _MARGIN) ** 2 / (periods.noise * variances[:, None])
        mixed = np.outer(variances, variances) / totals**2 * elsewhere * (1 - squared_cosines[axis])
        by_thirds = mixed.sum(1, keepdims=True) - mixed
        angles = by_noise + (1 + _MARGIN) ** 2 * by_thirds / periods.correlations
        # An error on one axis leaves the tangent space only as far as the other axes differ.
        feigned += totals * (angles + angles.T) * np.maximum(1 - elsewhere, _NO_COST)
    return feigned
